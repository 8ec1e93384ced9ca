"""`gossipopt predict`."""

import csv
import logging
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

log = logging.getLogger(__name__)


def predict(
    folder: Annotated[Path, Argument(metavar="RUN_DIR", help="Or its model.json.", show_default=False)],
    file: Annotated[Path, Argument(metavar="FILE", help="A table or a LIBSVM file.", show_default=False)],
) -> None:
    """Apply a run's model to new rows, and print a CSV with a prediction for each."""
    from gossipopt.readers.spellings import escaped
    from gossipopt.runs import load_model

    found = load_model(folder).predict(file)
    for note in found.notes:
        log.warning("%s", note)
    shown = {
        name: name if name.lstrip("-+").replace(".", "", 1).isdecimal() else escaped(name)
        for name in found.classes
    }
    shares = [()] * len(found.values) if found.probabilities is None else found.probabilities.tolist()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(
        ["prediction", *(f"probability of {name}" for name in found.classes if shares and shares[0])]
    )
    writer.writerows([shown.get(value, value), *own] for value, own in zip(found.values, shares, strict=True))
