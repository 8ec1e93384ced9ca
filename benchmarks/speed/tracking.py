"""What tracking costs: CPU, and bytes."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import bare_grpc
from benchmarks.speed.setting import Row, paired, ratio_row
from gossipopt import Reading, load, simulate
from gossipopt.rpc.samples import encode_sample
from orchestrator.running import run
from tests.support.soak import TARGETS, Soak

SENSORS, CROWD, WARM_UP, TRAFFIC_SECONDS = 8, 50, 30, 20
FIELD = {"network": {"size": SENSORS}, "problem": {"kind": "tracking"}}


def textbook_step_seconds(steps: int = 20_000) -> float:
    """An extended Kalman filter's prediction and update: constant velocity in a plane, and one range."""
    step, noise, variance = np.eye(4) + 0.1 * np.eye(4, k=2), 0.01 * np.eye(4), np.array([[0.01]])
    sensors, x, P = np.array([[0.0, 0], [8, 0], [8, 6], [0, 6]]), np.array([4.0, 3, 0, 0]), np.eye(4)
    ranges, began = np.random.default_rng(0).normal(5, 0.1, (steps, 1)), time.process_time()
    for number, z in enumerate(ranges):
        x, P = step @ x, step @ P @ step.T + noise
        away = x[:2] - sensors[number % 4]
        distance = np.linalg.norm(away)
        H = np.array([[away[0] / distance, away[1] / distance, 0, 0]])
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + variance)
        x, P = x + K @ (z - distance), (np.eye(4) - K @ H) @ P
    return (time.process_time() - began) / steps


def learner_seconds(targets: int, apart: bool, rounds: int) -> float:
    """The CPU of a round's learners and mixes, on the default field. If `apart`, one host a sensor."""
    problem = {"kind": "tracking", "targets": targets}
    experiment = load({"rounds": WARM_UP + rounds, "network": {"size": SENSORS}, "problem": problem})
    groups = np.split(np.arange(SENSORS), SENSORS if apart else 1)
    hosts = [experiment.plan.start(experiment.network.weights[group], group) for group in groups]
    wire, seconds = experiment.plan.wire(hosts[0][0]), []
    for number, loss in enumerate(experiment.problem.losses(0, experiment.rounds).split(experiment.rounds)):
        own = [loss[group] for group in groups]
        began = time.perf_counter()
        said = [learner.observe(each) for (learner, _), each in zip(hosts, own, strict=True)]
        observed = time.perf_counter()
        if apart:  # what the links do
            said = [wire.stack([(groups[row], said[row]) for row in range(SENSORS)], SENSORS) for _ in hosts]
        arrived = time.perf_counter()
        for (learner, mixer), messages in zip(hosts, said, strict=True):
            learner.finish_round(mixer.mix(number, messages))
        seconds.append(observed - began + time.perf_counter() - arrived)
    return float(np.mean(seconds[WARM_UP:]))


def one_target() -> Iterator[Row]:
    ours, textbook = paired(
        lambda: 1e6 * learner_seconds(1, False, 5000), lambda: 1e6 * textbook_step_seconds()
    )
    yield ratio_row(
        f"a round of {SENSORS} sensors and one target / a textbook EKF step", ours, textbook, "µs"
    )
    summary = simulate({"rounds": 10, "problem": {"kind": "tracking"}}).summary
    size = summary["bytes_sent"] / (10 * 2 * summary["derived"]["edges"])
    yield Row("a message of the default field", f"{size:,.0f} bytes")


def whole_round() -> Iterator[Row]:
    """As in `gossipopt run --on sim --out`: the losses, the learners, the ledger and track.csv."""

    def microseconds() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return 1e6 / run(FIELD, on="sim", out=folder).summary["rounds_per_second"]

    ours, textbook = paired(microseconds, lambda: 1e6 * textbook_step_seconds())
    yield ratio_row(
        f"a whole round of {SENSORS} sensors and one target / a textbook EKF step", ours, textbook, "µs"
    )


def ring() -> Iterator[Row]:
    tables = FIELD | {"rounds": 3000, "network": {"size": SENSORS, "topology": "ring"}}
    rates, bare = paired(
        lambda: run(tables, processes=SENSORS).summary["rounds_per_second"],
        lambda: bare_grpc.rounds_per_second(SENSORS, 3000),
    )
    yield ratio_row(f"a ring of {SENSORS} tracking peers / bare grpc.aio", rates, bare, "rounds/s")


def crowd() -> Iterator[Row]:
    for apart, hosts in ((False, "in one host"), (True, "a host each")):
        yield from _crowd(apart, hosts)


def _crowd(apart: bool, hosts: str) -> Iterator[Row]:
    ours, textbook = paired(
        lambda: 1e6 * learner_seconds(CROWD, apart, 300) / (SENSORS * CROWD),
        lambda: 1e6 * textbook_step_seconds(),
    )
    yield ratio_row(
        f"one sensor and one of {CROWD} targets, {hosts} / a textbook EKF step", ours, textbook, "µs"
    )


def idle() -> Iterator[Row]:
    rates = []
    with tempfile.TemporaryDirectory() as folder, Soak(Path(folder), size=4) as site:
        site.start()
        for walking in (TARGETS[:1], ()):
            site.walking = walking
            time.sleep(10)
            before = site.relays.carried
            time.sleep(TRAFFIC_SECONDS)
            rates.append((site.relays.carried - before) / TRAFFIC_SECONDS)
    busy, resting = rates
    measured = f"{resting / busy:.2%}; {resting:,.0f} / {busy:,.0f} bytes/s"
    yield Row("a live site's traffic with no target / with one", measured)


def relaying() -> Iterator[Row]:
    """Each sensor of a ring takes one range a round. Every link that a byte crosses counts."""
    reading = encode_sample(Reading("range", 3.2, time=time.time(), sensor="511")).ByteSize()
    for size in (8, 64, 512):
        scenario = {
            "rounds": 10,
            "network": {"size": size, "topology": "ring"},
            "problem": {"kind": "tracking"},
        }
        gossip = simulate(scenario).summary["bytes_sent"] / 10
        to_all, to_one = reading * size * (size - 1), reading * size**2 // 4
        measured = f"{gossip / to_all:.3g} / {gossip / to_one:.3g}; gossip has {gossip:,.0f} bytes a round"
        yield Row(f"{size} sensors: gossip over relaying to all / to one", measured)
