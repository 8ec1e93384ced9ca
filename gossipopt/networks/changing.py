"""Networks whose links are one-way or change from round to round."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array, IntArray
from gossipopt.draws import MATCHINGS, keyed_uniform
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_EDGES
from gossipopt.networks.network import TOLERANCE, Network, Rule, require_connected, require_weights
from gossipopt.networks.schedule import Schedule
from gossipopt.networks.spectrum import second_eigenvalue

MATCHED_LINKS = 2_000_000  # in all turns together
FEWEST_MATCHINGS, USUAL_MATCHINGS = 64, 1024
PROBED_ROUNDS = 1000


def from_links(
    size: int,
    links: IntArray,
    directed: bool,
    rule: Rule = "metropolis",
    names: Sequence[str] | None = None,
    period: int = 1,
) -> Network:
    """Each row of `links` is a turn, a sender and a receiver.

    A sender on one-way links splits its message evenly among them and itself. Two-way links follow `rule`.
    """
    links = links[links[:, 1] != links[:, 2]]
    turns, senders, receivers = np.unique(
        links if directed else np.concatenate([links, links[:, [0, 2, 1]]]), axis=0
    ).T
    _require_room(period, size)
    degrees = np.bincount(turns * size + senders, minlength=period * size).reshape(period, size)
    busiest = degrees[turns, senders]
    if not directed:
        by_pair = np.maximum(busiest, degrees[turns, receivers])
        busiest = by_pair if rule == "metropolis" else degrees.max(axis=1)[turns]
    return _network(size, Schedule.of(period, turns, senders, receivers, 1 / (1 + busiest)), names)


def from_columns(matrix: Array) -> Network:
    """Entry (i, j) is the share of j's message that i gets. Errors count rows and columns from 1."""
    require_weights(matrix)
    sums = matrix.sum(axis=0)
    for column in np.flatnonzero(np.abs(sums - 1) > TOLERANCE)[:1]:
        by_rows = np.abs(matrix.sum(axis=1) - 1).max() <= TOLERANCE
        raise InputError(
            f"column {column + 1} sums to {sums[column]:.9g}, not 1; a directed matrix has a column for each "
            f"sender{', so transpose this one if its rows are the senders' * bool(by_rows)}"
        )
    for row in np.flatnonzero(matrix.diagonal() == 0)[:1]:
        raise InputError(f"row {row + 1} has 0 on the diagonal; a learner must keep a share of its message")
    names = [f"row {row + 1}" for row in range(len(matrix))]
    return _network(len(matrix), Schedule.of_matrix(sparse.csr_array(matrix)), names)


def one_peer_exponential(size: int) -> Network:
    """In turn k, learner i sends half to i + 2ᵏ (Assran, Loizou, Ballas and Rabbat, 2019).

    >>> network, values = one_peer_exponential(4), np.array([8.0, 0.0, 0.0, 0.0])
    >>> network.at(1) @ (network.at(0) @ values)
    array([2., 2., 2., 2.])
    """
    period = max((size - 1).bit_length(), 1)
    turns, senders = np.divmod(np.arange(period * size), size)
    return from_links(
        size, np.column_stack([turns, senders, (senders + 2**turns) % size]), True, period=period
    )


def random_matchings(base: Network, seed: int, names: Sequence[str] | None = None) -> Network:
    """In each turn, the edges of `base` are taken in a random order, each unless one of its ends is taken."""
    size, edges = base.size, base.edges
    busiest = int(np.bincount(edges.ravel(), minlength=1).max())
    # Enough turns that even a hub meets all its neighbours.
    period = max(min(MATCHED_LINKS // max(len(edges), 1), USUAL_MATCHINGS), FEWEST_MATCHINGS, 20 * busiest)
    _require_room(period, max(size, len(edges)))
    turns, numbers = np.divmod(np.arange(period * len(edges)), max(len(edges), 1))
    ends, ranks = edges[numbers] + size * turns[:, None], keyed_uniform(seed, MATCHINGS, turns, numbers)
    taken, chosen = np.zeros(period * size, dtype=bool), [np.zeros((0, 2), dtype=np.int64)]
    while len(ends):
        first = np.full(period * size, np.inf)
        np.minimum.at(first, ends.ravel(), ranks.repeat(2))
        chosen.append(ends[(first[ends] == ranks[:, None]).all(axis=1)])
        taken[chosen[-1]] = True
        free = ~taken[ends].any(axis=1)
        ends, ranks = ends[free], ranks[free]
    pairs = np.concatenate(chosen)
    return from_links(
        size, np.column_stack([pairs[:, 0] // size, pairs % size]), False, names=names, period=period
    )


def _require_room(period: int, size: int) -> None:
    require(
        period * size <= MAX_EDGES,
        f"a schedule of {period:,} rounds is too long here; rounds × learners may be {MAX_EDGES:,}",
    )


def _network(size: int, schedule: Schedule, names: Sequence[str] | None) -> Network:
    period, offsets = schedule.period, schedule.turns * size
    given, got = (
        np.bincount(offsets + ends, schedule.shares, period * size)
        for ends in (schedule.senders, schedule.receivers)
    )
    rows = np.arange(period * size)
    places = np.append(offsets + schedule.receivers, rows), np.append(schedule.senders, rows % size)
    shares = np.append(schedule.shares, np.maximum(1 - given, 0))
    stacked = sparse.csr_array((shares, places), shape=(period * size, size))
    mean = sparse.csr_array((shares / period, (places[0] % size, places[1])), shape=(size, size))
    require_connected(mean, names)
    if balanced := bool(np.abs(given - got).max() <= TOLERANCE):
        sigma2 = np.sqrt(max(second_eigenvalue(sparse.csr_array(stacked.T @ stacked / period)), 0.0))
    else:
        sigma2 = _contraction_rate(mean)
    return Network(mean, min(float(sigma2), 1 - 1e-12), False, schedule, balanced)


def _contraction_rate(weights: sparse.csr_array) -> float:
    """How much of a disagreement is left after one more round. Eigensolvers often fail on such matrices."""
    values, logs = np.random.default_rng(0).standard_normal(weights.shape[0]), []
    for _ in range(PROBED_ROUNDS):
        values = weights @ (values - values.mean())
        if not (length := float(np.linalg.norm(values))):
            return 0.0
        values /= length
        logs.append(np.log(length))
    return float(np.exp(np.mean(logs[PROBED_ROUNDS // 2 :])))
