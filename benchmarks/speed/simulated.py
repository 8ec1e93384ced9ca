"""Rounds in one process."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.speed.setting import DIMENSION, Row, paired, ratio_row, scenario
from gossipopt import Simulator, load, simulate
from gossipopt.arrays import Array
from tests.support.peers import gossipopt, write_scenario

SIZE, ROUNDS = 1024, 2000
IN_A_NEW_PROCESS = """
import json, re, sys, gossipopt
rate = gossipopt.simulate(json.loads(sys.argv[1])).summary["rounds_per_second"]
# Not ru_maxrss, which starts at the peak of the parent.
print(1000 / rate, 1024 * int(re.search(r"VmHWM:(.*)kB", open("/proc/self/status").read())[1]))
"""


def bare_numpy(weights: sparse.csr_array, linear: Array) -> tuple[float, Array]:
    """D-FTGL on the unit ball with curvature 1, and no accounting: its rate and its last decisions."""
    z, began = np.zeros(linear.shape[1:]), time.perf_counter()
    for t, w in enumerate(linear, 1):
        z = weights @ z + w
        x = z / -np.maximum(np.sqrt(np.einsum("ij,ij->i", z, z)), t)[:, None]
    return len(linear) / (time.perf_counter() - began), x


def tvopt_rate(weights: sparse.csr_array, linear: Array, rounds: int = 50) -> float:
    """Its distributed gradient method on one fixed loss a learner."""
    from tvopt import costs, distributed_solvers, networks

    network = networks.Network(networks.circle_graph(SIZE), weights.toarray())
    losses = costs.SeparableCost([costs.Quadratic(np.eye(DIMENSION), w[:, None]) for w in linear[0]])
    began = time.perf_counter()
    distributed_solvers.dpgm({"f": losses, "network": network}, 0.01, num_iter=rounds)
    return rounds / (time.perf_counter() - began)


def simulator() -> Iterator[Row]:
    linear = load(scenario(SIZE, ROUNDS)).problem.losses(0, ROUNDS).linear.reshape(ROUNDS, SIZE, DIMENSION)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder) / "losses.npz", linear=linear, curvature=1.0)
        experiment = load(scenario(SIZE, ROUNDS) | {"problem": {"kind": "replay", "file": file}})
    weights, reference = experiment.network.weights, Simulator(experiment)
    reference.play(100)
    np.testing.assert_allclose(bare_numpy(weights, linear[:100])[1], reference.learner.decision, atol=1e-12)
    rates, bare, tvopt = paired(
        lambda: simulate(experiment).summary["rounds_per_second"],
        lambda: bare_numpy(weights, linear)[0],
        lambda: tvopt_rate(weights, linear),
    )
    yield ratio_row("simulator, 1,024 learners / bare numpy", rates, bare, "rounds/s")
    yield ratio_row("simulator, 1,024 learners / tvopt", rates, tvopt, "rounds/s")


def on_a_grid(size: int, rounds: int) -> tuple[float, ...]:
    """Milliseconds a round, and the peak of memory in bytes."""
    tables = json.dumps(scenario(size, rounds, topology="grid"))
    return tuple(
        map(float, subprocess.check_output([sys.executable, "-c", IN_A_NEW_PROCESS, tables]).split())
    )


def start_up() -> Iterator[Row]:
    def microseconds(size: int) -> float:
        """For each learner, and so for each two edges."""
        with tempfile.TemporaryDirectory() as folder:
            path, began = write_scenario(folder, scenario(size, 100, topology="grid")), time.perf_counter()
            gossipopt("check", path)
            return 1e6 * (time.perf_counter() - began) / size

    sizes = 10_000, 100_000, 400_000, 1_000_000
    small, *larger = paired(*(partial(microseconds, size) for size in sizes), pairs=3)
    for size, figures in zip(sizes[1:], larger, strict=True):
        yield ratio_row(f"`check` for each learner of a grid of {size:,} / of 10,000", figures, small, "µs")


def million() -> Iterator[Row]:
    milliseconds, peak = on_a_grid(10**6, 100)
    measured = f"{peak / 1e9:.2f} GB; {milliseconds:,.0f} ms a round"
    yield Row("peak memory of a million learners, for 100 rounds", measured)


def grid() -> Iterator[Row]:
    peaks = []

    def milliseconds(size: int) -> float:
        figure, peak = on_a_grid(size, 1000)
        peaks.append(peak)
        return figure

    large, small = paired(lambda: milliseconds(100_000), lambda: milliseconds(10_000), pairs=3)
    yield ratio_row("a round of 100,000 learners / 10,000", large, small, "ms")
    yield Row("peak memory of 100,000 learners", f"{max(peaks) / 1e9:.2f} GB")
