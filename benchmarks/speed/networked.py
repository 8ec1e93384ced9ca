"""Rounds over real sockets."""

import os
import statistics
from collections.abc import Iterator

import numpy as np

from benchmarks.speed import bare_grpc, disropt_ranks
from benchmarks.speed.setting import Row, paired, ratio_row, scenario
from gossipopt import simulate
from orchestrator.running import run


def ours(size: int, rounds: int, processes: int) -> float:
    return run(scenario(size, rounds), processes=processes).summary["rounds_per_second"]


def peers() -> Iterator[Row]:
    rates, bare, disropt = paired(
        lambda: ours(8, 3000, 8),
        lambda: bare_grpc.rounds_per_second(8, 3000),
        lambda: disropt_ranks.rounds_per_second(8, 1500),
    )
    yield ratio_row("8 peers / bare grpc.aio", rates, bare, "rounds/s")
    yield ratio_row("8 peers / DISROPT", rates, disropt, "rounds/s")
    cost = len(os.sched_getaffinity(0)) / statistics.median(rates) / 16
    yield Row("core time a message, all else included", f"{cost * 1e3:.2f} ms")


def packed() -> Iterator[Row]:
    rates, disropt = paired(
        lambda: ours(32, 10_000, 2), lambda: disropt_ranks.rounds_per_second(32, 200), pairs=3
    )
    yield ratio_row("32 learners in 2 peers / DISROPT's 32 ranks", rates, disropt, "rounds/s")


def large() -> Iterator[Row]:
    for case, tables, processes in (
        ("10,000 learners in 4 peers", scenario(10_000, 200), 4),
        ("8 peers, d = 1,000,000", scenario(8, 10, dimension=10**6), 8),
    ):
        result = run(tables, processes=processes, save_decisions=True)
        difference = np.abs(result.decisions - simulate(tables, save_decisions=True).decisions).max()
        measured = f"differs by {difference:g}; {result.summary['rounds_per_second']:.3g} rounds/s"
        yield Row(case, measured)


def float32() -> Iterator[Row]:
    for dimension in (10, 1000):
        wide, thin = (run(scenario(8, 2000, dimension, wire=wire)) for wire in ("float64", "float32"))
        share, change = thin.summary["wire_bytes"] / wide.summary["wire_bytes"], thin.regret / wide.regret - 1
        yield Row(
            f"float32 wire, d = {dimension:,}",
            f"{share:.2f} of the bytes; regret moves by {abs(change).max():.0e} of itself",
        )
