"""From a column of labels to classes."""

from typing import Any

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.limits import MAX_CLASSES
from gossipopt.problems.supervised.settings import ClassificationSettings
from gossipopt.readers.names import listing
from gossipopt.readers.numbers import looks_numeric
from gossipopt.readers.spellings import spelling_key


def _key(label: object) -> str:
    try:
        return f"{float(str(label)):.15g}"
    except ValueError:
        return spelling_key(str(label))


def classes_of(
    labels: list[str | None], rows: int, settings: ClassificationSettings, place: str, notes: dict[str, Any]
) -> tuple[list[str], Array]:
    """The classes' names; and for each label ±1, or its class among many, or NaN if it is missing."""
    keys = [None if name is None else _key(name) for name in labels]
    names = {_key(name): name for name in reversed(labels) if name is not None}
    known = [key for key in dict.fromkeys(keys) if key is not None]
    known = known if all(map(looks_numeric, known)) else sorted(known)
    listed = listing((repr(name[:30]) for name in known), 8)
    if settings.positive is None and len(known) > 2:
        require(
            settings.loss == "logistic" and len(known) <= min(MAX_CLASSES, rows / 2),
            f"{place}: there are {len(known):,} labels ({listed}), too many for "
            f"{f'{rows:,} rows' if settings.loss == 'logistic' else 'the hinge loss'}; "
            "list those of one side in `positive`, or use kind = 'regression'",
        )
        notes["classes"] = [names[key] for key in known]
        return notes["classes"], np.array([np.nan if key is None else known.index(key) for key in keys])
    if settings.positive is None:
        require(len(known) != 1, f"{place}: every label is {listed}; classification needs two")
        positive = known[1:]
    else:
        given = settings.positive if isinstance(settings.positive, list) else [settings.positive]
        positive = [*map(_key, given)]
        for label in positive:
            require(label in known, f"{place}: no row has the positive label {label!r}; there are {listed}")
    notes["positive"] = positive
    sides = [[names[key] for key in known if (key in positive) == side] for side in (False, True)]
    shown = [" or ".join(side) if len(side) <= 3 else "" for side in sides]
    signs = [np.nan if key is None else 1.0 if key in positive else -1.0 for key in keys]
    return [shown[0] or "other", shown[1] or "positive"], np.array(signs)
