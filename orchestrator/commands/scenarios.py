"""`gossipopt check`, `gossipopt init` and `gossipopt schema`."""

import json
import logging
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gossipopt.errors import require, suggest
from orchestrator.commands.arguments import AsJson, Overwrite, ScenarioFile
from orchestrator.terminal import print_table, say

log = logging.getLogger(__name__)


def check(
    scenario: ScenarioFile,
    live: Annotated[bool, Option("--live", help="Check it as a live peer reads it.")] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a scenario, and print its spectral gap, parameters and bound without running it."""
    from gossipopt.accounting import as_json as plain
    from gossipopt.scenarios import load

    experiment = load(scenario, live=live)
    for warning in experiment.warnings:
        log.warning("%s", warning)
    shape = {
        "algorithm": experiment.plan.algorithm,
        "set": experiment.plan.decision_set.kind,
        "learners": experiment.size,
        "dimension": experiment.problem.dimension,
        "rounds": experiment.rounds or None,
    }
    derived = experiment.derived()
    if as_json:
        print(
            json.dumps(
                plain({**shape, **derived, "bound": experiment.bound, "data": experiment.problem.notes})
            )
        )
        return
    parameters = derived.pop("parameters")
    facts = [*shape.items(), *derived.items(), *parameters.items(), ("bound", experiment.bound)]
    print_table(["quantity", "value"], [(name.replace("_", " "), value) for name, value in facts])


def init(
    problem: Annotated[str, Argument(help="The kind of problem.")] = "tracking",
    out: Annotated[Path | None, Option(metavar="FILE", help="PROBLEM.toml by default.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented starter scenario."""
    from gossipopt.storage.files import write_atomically

    starters = {entry.name: entry for entry in (files("orchestrator") / "starters").iterdir()}
    kinds = [name.removesuffix(".toml") for name in starters if name.endswith(".toml")]
    require(problem in kinds, f"there is no starter for {problem!r}; {suggest(problem, kinds)}")
    path = out or Path(f"{problem}.toml")
    require(overwrite or not path.exists(), f"{path} exists; choose another --out, or pass --overwrite")
    write_atomically(path, starters[f"{problem}.toml"].read_bytes())
    say(f"Wrote {path}; its first lines say how to run it.")


def schema() -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from gossipopt.scenarios.schema import scenario_schema

    print(json.dumps(scenario_schema(), indent=1))
