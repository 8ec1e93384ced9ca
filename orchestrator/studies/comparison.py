"""Run several algorithms and seeds on one scenario."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gossipopt.accounting import Result, as_json
from gossipopt.errors import GossipoptError, InputError, require, suggest
from gossipopt.scenarios.experiment import Experiment, read_scenario
from gossipopt.scenarios.model import Scenario
from gossipopt.scenarios.validation import located, validate
from gossipopt.simulator import simulate
from orchestrator.studies.entries import tables_for, varied
from orchestrator.studies.records import FORMAT, Row, Study
from orchestrator.studies.sweeps import PROJECTED, PROJECTION_FREE
from orchestrator.studies.workers import Progress, spread

PLACES = ("sim", "local", "ray")
MAX_SEEDS, MAX_RUNS = 10_000, 1_000_000


@dataclass(frozen=True)
class Trial:
    """One run, as plain tables that can travel to another process. `folder` is absolute."""

    entry: str
    tables: dict[str, Any]
    folder: Path
    on: str
    bounded: bool = False

    def load(self) -> Experiment:
        return Experiment(self.tables, self.folder, bounded=self.bounded)


class Comparison:
    """Checks every algorithm against the scenario when it is made, so that a mistake costs no run.

    An entry of `algorithms` is a name, perhaps with keys: `"d-ogd:step=0.5:network.wire=int8"`. Each entry
    runs with each combination of the values in `vary`. The scenario's `[algorithm]` keys go to the algorithm
    that it names, or else to the problem's default one. With nothing else to compare, that one meets the
    paper's. Seeds count up from the scenario's.
    """

    def __init__(
        self,
        scenario: str | PathLike[str] | Mapping[str, Any],
        algorithms: Sequence[str] | None = None,
        seeds: int = 3,
        on: str = "sim",
        vary: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        require(on in PLACES, f"--on {on!r} is unknown; {suggest(on, PLACES)}")
        require(1 <= seeds <= MAX_SEEDS, f"--seeds must be between 1 and {MAX_SEEDS:,}, not {seeds}")
        require(algorithms is None or algorithms, "--algorithms must name at least one")
        path = None if isinstance(scenario, Mapping) else Path(scenario)
        tables = dict(scenario) if isinstance(scenario, Mapping) else read_scenario(Path(scenario))
        self.name, self.on = path.stem if path else "scenario", on
        self.trials: list[Trial] = []
        self.warnings: list[str] = []
        with located(path) if path else nullcontext():
            self._plan(
                Trial("", tables, path.absolute().parent if path else Path.cwd(), on),
                algorithms,
                seeds,
                vary or {},
            )

    def run(self, jobs: int = 1, progress: Progress | None = None) -> Study:
        """`jobs` processes share simulated runs. A run that fails is a row with an `error`."""
        if self.on == "ray":
            from orchestrator.launch.ray import ray_map

            records = ray_map(_play, self.trials)
        else:
            records = spread(_play, self.trials, jobs if self.on == "sim" else 1, progress)
        finished: dict[str, dict[str, Any]] = {}  # the first seed that finished speaks for its algorithm
        for record in records:
            if "scenario" in record:
                finished.setdefault(record["row"]["algorithm"], record)
        warnings = [warning for record in records for warning in record.get("warnings", [])]
        study: Study = as_json(
            {
                "format": FORMAT,
                "kind": "compare",
                "name": self.name,
                "on": self.on,
                "metrics": next((record["metrics"] for record in finished.values()), {}),
                "scenarios": {entry: record["scenario"] for entry, record in finished.items()},
                "warnings": list(dict.fromkeys([*self.warnings, *warnings])),
                "runs": [record["row"] for record in records],
                "curves": [record.get("curves") for record in records],
            }
        )
        return study

    def _plan(
        self, given: Trial, algorithms: Sequence[str] | None, seeds: int, vary: Mapping[str, Sequence[Any]]
    ) -> None:
        scenario = validate(Scenario, given.tables, given.folder)
        own, own_keys = scenario.algorithm.get("name"), scenario.algorithm.keys() - {"name"}
        entries = list(algorithms or ())
        if not entries or (own is None and own_keys):
            plan = given.load().plan
            rivals = PROJECTED if plan.decision_set.projection == "cheap" else PROJECTION_FREE
            own, entries = (
                plan.algorithm,
                entries or list(dict.fromkeys([plan.algorithm, *rivals * (not vary)])),
            )
        raw, entries = [], varied(entries, vary)
        require(
            len(entries) * seeds <= MAX_RUNS,
            f"{len(entries) * seeds:,} runs exceed the limit of {MAX_RUNS:,}",
        )
        for entry in entries:
            require(entries.count(entry) == 1, f"--algorithms names {entry!r} twice")
            first = replace(given, entry=entry, tables=tables_for(entry, given.tables, own))
            try:
                raw.append("rows" in first.load().problem.hints)
            except InputError as error:
                if algorithms or vary:
                    raise InputError(f"with {entry}: {error}") from error
                self.warnings.append(f"{entry} is left out: {error}")
                continue
            for seed in range(least := int(first.tables.get("seed", 0)), least + seeds):
                self.trials.append(replace(first, tables={**first.tables, "seed": seed}))
        if any(raw) and not all(raw):  # regrets can be compared only on the same losses, within one set
            self.trials = [replace(trial, bounded=True) for trial in self.trials]
            self.warnings.append(
                "auto gets the others' features and set here; alone, it takes raw rows with no set"
            )
        if own_keys and all(trial.tables["algorithm"]["name"] != own for trial in self.trials):
            self.warnings.append(f"[algorithm] sets keys of {own}, which is not compared; they are unused")


def _play(trial: Trial) -> dict[str, Any]:
    row = {"algorithm": trial.entry, "seed": trial.tables["seed"]}
    try:
        if trial.on == "local":
            from orchestrator.running import run

            result = run(trial.load(), on="local")
        else:
            result = simulate(trial.load())
    except GossipoptError as error:
        return {"row": {**row, "error": str(error)}}
    summary = result.summary
    drawn = [
        "round",
        "disagreement",
        "bytes_sent",
        *(f"{name}_worst" for name in ("regret", *summary["metrics"])),
    ]
    return {
        "row": {**row, **_measures(result), "error": None},
        "curves": {name: result.curves[name] for name in drawn},
        **{key: summary[key] for key in ("metrics", "scenario", "warnings")},
    }


def _measures(result: Result) -> Row:
    summary = result.summary
    row: Row = {}
    for name, metric in {"regret": {"higher_is_better": False}, **summary["metrics"]}.items():
        values = result.metric(name)
        worst = np.nanmin(values) if metric["higher_is_better"] else np.nanmax(values)
        row |= {f"{name}_worst": worst, f"{name}_mean": np.nanmean(values)}
    row |= {name: value for name, value in summary["assessment"].items() if isinstance(value, int | float)}
    if "comparator" in summary:
        row["dynamic_regret_worst"] = np.nanmax(result.metric("dynamic_regret"))
        row["dynamic_bound"] = summary["dynamic_bound"]
    costs = "bound", "communication_rounds", "bytes_sent", "rounds_per_second"
    return row | {key: summary[key] for key in costs}
