"""`gossipopt init` and `gossipopt schema`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gossipopt.errors import require, suggest
from orchestrator.commands.arguments import Overwrite
from orchestrator.terminal import say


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
