"""The tables of docs/tracking.md.

python -m benchmarks.tracking [recordings] [fields] [hardships] [speed] [--data FOLDER]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tracking_baseline import Baseline
from benchmarks.tracking_runs import Tables, follow
from gossipopt.scenarios import load

Rows = Iterator[list[str]]
CENTRAL = {"topology": "complete"}  # every learner then has every reading at once
COMPARISON = ["ring", "EKF", "ring / EKF", "central", "ring / central", "in 95% ellipse"]
INTEL_LAB = "intel-lab/mote_locs.txt"

#: Sensors, the field's side or a layout's file, speed, noise, bias, tick and other keys.
FIELDS: list[tuple[int, float | str, float, float, float, float, dict[str, Any]]] = [
    (4, 5, 0.2, 0.05, 0.1, 0.05, {}),
    (4, 5, 2, 0.05, 0.1, 0.02, {}),
    (6, 20, 1, 0.1, 0.2, 0.02, {"period": 6}),
    (8, 10, 1, 0.1, 0.15, 0.02, {"dimension": 3}),
    (8, 50, 15, 0.2, 0.4, 0.02, {}),
    (12, 500, 2, 1, 2, 0.1, {"layout": "random"}),
    (16, 100, 2, 0.5, 1, 0.1, {"layout": "grid"}),
    (16, 500, 30, 1, 2, 0.05, {"layout": "random"}),
    (54, INTEL_LAB, 0.5, 0.2, 0.3, 0.05, {}),
    (54, INTEL_LAB, 3, 0.2, 0.3, 0.02, {}),
    (32, 500, 5, 1, 2, 0.1, {}),
    (16, 40, 2, 0.15, 0.2, 0.05, {"layout": "grid", "sensing_range": 18}),
    (8, 10, 1, 0.1, 0, 0.02, {}),
    (6, 10, 1, 0.03, 0, 0.02, {"reading": "bearing"}),
    (12, 20, 0.7, 4, 0, 0.1, {"reading": "rssi", "layout": "grid"}),
]


def compare(scenario: dict[str, Any]) -> list[str]:
    ring, central = follow(scenario), follow(scenario, network=scenario.get("network", {}) | CENTRAL).worst
    _, kalman = Baseline(ring.problem).best()
    ratios = f"{ring.worst / kalman:.2f}", f"{ring.worst / central:.2f}"
    return [
        f"{ring.worst:.3f}",
        f"{kalman:.3f}",
        ratios[0],
        f"{central:.3f}",
        ratios[1],
        f"{ring.coverage:.0%}",
    ]


def recordings(data: Path, scratch: Path) -> Rows:
    yield ["recording", "tick", *COMPARISON]
    for name in ("uwb-room", "uwb-labyrinth", "ble-hall"):
        tables = Tables.public(data / name)
        yield [name, str(tables.tick), *compare(tables.scenario(scratch))]


def fields(data: Path, scratch: Path) -> Rows:
    yield ["sensors", "field", "speed", "noise", "bias", "tick", "other keys", *COMPARISON]
    for seed, (size, field, speed, noise, bias, tick, others) in enumerate(FIELDS):
        place = {"sensors": str(data / field)} if isinstance(field, str) else {"field": field}
        keys = {"speed": speed, "noise": noise, "bias": bias, "tick": tick}
        problem = {"kind": "tracking", **place, **keys, **others}
        cells = compare({"rounds": 1500, "seed": seed, "network": {"size": size}, "problem": problem})
        described = ", ".join(f"{key} {value}" for key, value in others.items())
        yield [str(size), str(field).split("/")[0], *map(str, keys.values()), described, *cells]


def hardships(data: Path, scratch: Path) -> Rows:
    yield ["recording", "change", "worst RMSE", "against undisturbed"]
    for name, silence in (("uwb-room", 20.0), ("uwb-labyrinth", 400.0)):
        tables = Tables.public(data / name)
        usual = follow(tables.scenario(scratch)).worst
        cases: dict[str, tuple[Tables, dict[str, Any]]] = {
            "5% of ranges replaced at random": (tables.with_outliers(0.05), {}),
            "moved by 5,000,000 m, clock in epoch seconds": (tables.moved(5e6).delayed(1.7e9), {}),
            "20% of messages lost": (tables, {"faults": {"loss": 0.2}}),
        }
        if name == "uwb-room":
            cases["sensor 0 dead; the others"] = tables, {"faults": {"dead": [{"learners": [0]}]}}
            cases["float32 messages"] = tables, {"network": {"wire": "float32"}}
        for change, (altered, keys) in cases.items():
            worst = follow(altered.scenario(scratch), **keys).rmse[int("dead" in change) :].max()
            yield [name, change, f"{worst:.3f}", f"{worst / usual - 1:+.1%}"]
        track = follow(tables.with_silence(silence, silence + 100).scenario(scratch))
        start, stop = round(silence / tables.tick), round((silence + 100) / tables.tick)
        regained = np.flatnonzero(track.errors[stop:] < 3 * usual)[0] * tables.tick
        outcome = f"at most {track.straying(slice(start, stop)):.2f} m outside the sensors' box; "
        yield [name, "100 s of silence", "", f"{outcome}within 3 RMSE after {regained:.2f} s"]


def speed(data: Path, scratch: Path) -> Rows:
    yield ["learners in the process", "live", "CPU ms a round", "numbers a message"]
    for hosted, size, live in ((1, 8, False), (1, 8, True), (8, 8, False), (54, 54, False)):
        scenario = {"rounds": 300, "network": {"size": size}, "problem": {"kind": "tracking"}}
        experiment = load(scenario)
        losses = [loss[:hosted] for loss in experiment.problem.losses(0, 300).split(300)]
        learner, _ = load(scenario, live=live).plan.start(
            experiment.network.weights[:hosted], np.arange(hosted)
        )
        weights = experiment.network.weights if hosted == size else np.ones((1, 1))
        began = time.process_time()
        for loss in losses:
            learner.finish_round(weights @ learner.observe(loss))
        milliseconds = 1000 * (time.process_time() - began) / len(losses)
        yield [str(hosted), "yes" if live else "no", f"{milliseconds:.2f}", str(learner.message_width)]


def main() -> None:
    known = {table.__name__: table for table in (recordings, fields, hardships, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(known)}; all by default")
    parser.add_argument("--data", type=Path, default=os.environ.get("GOSSIPOPT_DATA", "data"))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(known):
        parser.error(f"there is no table {min(unknown)!r}")
    if arguments.tables != ["speed"] and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is no folder; give that of the public data sets with --data")
    for name in arguments.tables or known:
        with tempfile.TemporaryDirectory() as scratch:
            for index, row in enumerate(known[name](arguments.data.resolve(), Path(scratch))):
                print(
                    "| " + " | ".join(row) + " |" + ("" if index else "\n|" + " --- |" * len(row)), flush=True
                )
        print()


if __name__ == "__main__":
    main()
