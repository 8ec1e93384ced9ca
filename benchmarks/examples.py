"""The example scenarios, with the public data sets wherever they lie."""

import tomllib
from pathlib import Path

from gossipopt import Experiment


def example(name: str, data: Path) -> Experiment:
    """`name` is a path under examples/, without its suffix."""
    path = Path(__file__).parents[1] / "examples" / f"{name}.toml"
    text = path.read_text(encoding="utf-8").replace("../../data", data.resolve().as_posix())
    return Experiment(tomllib.loads(text), path.parent)
