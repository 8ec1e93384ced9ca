"""The best fixed decision in hindsight. Losses are asked for again, so that no run has to keep them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gossipopt.accounting.ledger import batch_rounds
from gossipopt.arrays import Array, IntArray
from gossipopt.losses import Loss, Optimum
from gossipopt.scenarios import Experiment

MERGE_EVERY = 8


def best_fixed_point(experiment: Experiment, rounds: int) -> Optimum:
    """The minimizer of everyone's losses over the first `rounds` rounds."""
    # Merging in tiers keeps statistics small, without copying unmergeable data again and again.
    tiers: list[list[Loss]] = [[] for _ in range(32)]
    for stack in _batches(experiment, 0, rounds):
        tiers[0].append(stack.merge([stack]))
        for lower, upper in pairwise(tiers):
            if len(lower) < MERGE_EVERY:
                break
            upper.append(stack.merge(lower))
            lower.clear()
    stacks = [stack for tier in reversed(tiers) for stack in tier]
    return stacks[0].merge(stacks).minimize(experiment.plan.decision_set)


def cumulative_loss(experiment: Experiment, point: Array, marks: IntArray) -> Array:
    """The global loss of a fixed point, summed up to each round in `marks`."""
    stretches = [
        sum(float(stack.total(point[None])[0]) for stack in _batches(experiment, start, stop))
        for start, stop in pairwise([0, *marks.tolist()])
    ]
    return np.cumsum(stretches, dtype=np.float64)


def _batches(experiment: Experiment, start: int, stop: int) -> Iterator[Loss]:
    step = batch_rounds(experiment)
    for first in range(start, stop, step):
        yield experiment.problem.losses(first, min(first + step, stop))
