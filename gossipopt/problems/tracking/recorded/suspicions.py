"""What may change a table's meaning and cannot be read for certain. Each is named in a warning.

`entries` are in the order of their `row`. Those of one `series` are of one sensor, kind and target.
"""

import re

import numpy as np
import polars as pl

from gossipopt.arrays import Array, BoolArray, IntArray
from gossipopt.readers.tables import Table

#: Numbers that programs use for "nothing": nines, powers of ten, and the ends of a register.
_ROUND = re.compile(r"9{2,}|[12]0{2,}")
_REGISTERS = {2**bits - less for bits in (7, 8, 10, 12, 15, 16, 24, 31, 32) for less in (0, 1, 2)}
CALMER = 3.0  # a column parts the readings into targets if their steps shrink so much within its values
FEWEST_STEPS = 20


def apparent_codes(values: Array) -> BoolArray:
    """Round numbers at either end that stand far from all the other values."""
    codes, distinct = np.zeros(len(values), dtype=bool), np.unique(values[~np.isnan(values)])
    for ordered in (distinct, distinct[::-1]):
        if len(ordered) < 8:
            break
        for count in (2, 1):  # two codes may stand side by side
            rest, last = ordered[:-count], ordered[-count:]
            if (
                all(map(_looks_like_code, last))
                and abs(last[0] - rest[-1]) > np.ptp(np.quantile(rest, [0.1, 0.9])) / 2
            ):
                # A code is used again and again; one stray reading may be round by chance.
                found = np.isin(values, last)
                codes |= found & (found.sum() > count or abs(last[0] - rest[-1]) > abs(rest[-1] - rest[0]))
                break
    return codes


def _looks_like_code(value: float) -> bool:
    digits = f"{abs(value):.12g}".replace(".", "")
    return (
        value in (0, -1)
        or bool(_ROUND.fullmatch(digits))
        or (digits.isdecimal() and int(digits) in _REGISTERS)
    )


def warn_of_hidden_targets(table: Table, entries: pl.DataFrame, key: str) -> None:
    """Of a column within whose values the readings of one series change far more smoothly."""

    def roughness(labels: IntArray | int) -> float:
        steps = np.abs(_steps(timed.with_columns(label=labels), "value", "label"))
        return float(steps.mean()) if len(steps) >= max(FEWEST_STEPS, 0.8 * len(timed)) else np.nan

    timed = entries.sort("seconds", maintain_order=True)
    for column in table.unused()[:64]:
        names, codes = table.categories(column)
        is_label = len(names) > 1 and not any("." in name and name[-1].isdecimal() for name in names[:20])
        labels = codes[timed["row"].to_numpy()]
        # Its values must come back, as a counter's do not.
        if not is_label or np.count_nonzero(np.diff(labels)) <= 4 * len(np.unique(labels)):
            continue
        # Within the values of a copy of the readings, they do not change at all.
        if 0 < roughness(labels) * CALMER < roughness(0):
            name = table.names[column]
            table.warn(
                f"the rows seem to be of several targets, which the column {name!r} tells apart; they were "
                f'merged. If so, set {key}_format.columns = {{ target = "{name}" }}'
            )
            return


def warn_of_restarts(table: Table, entries: pl.DataFrame) -> None:
    """Rows may come in any order. But where nearly all are in order, a long step back is the clock's."""
    steps = entries.select(pl.col("seconds").diff().over("series")).to_series().to_numpy()
    forward = steps[steps > 0]
    if not len(forward) or (steps < 0).sum() > 0.1 * len(forward):
        return
    for first in np.flatnonzero(steps < -max(1.0, 10 * float(np.median(forward))))[:1].tolist():
        table.warn(
            f"the clock goes back by {-steps[first]:g} s on line {table.lines[entries['row'][first]]}"
            ". Rows were put in the order of their times; if the clock restarted there, split the file or "
            "mend the times"
        )


def warn_of_coarse_clock(table: Table, column: int, entries: pl.DataFrame, tick: float) -> None:
    """Of whole numbers without a unit that put the readings many rounds apart."""
    if table.stated_time_unit(column) or not table.is_numeric(column) or (entries["seconds"] % 1 > 0).any():
        return
    steps = _steps(entries.sort("seconds"), "seconds")
    if steps.any() and (usual := float(np.median(steps[steps > 0]))) >= max(5.0, 50 * tick):
        unit = "ms" if usual < 5000 else "us" if usual < 5e6 else "ns"
        table.warn(
            f"a sensor's readings are {usual:g} s apart. If the times are not seconds, set "
            f"time_unit = '{unit}' in readings_format and truth_format"
        )


def _steps(entries: pl.DataFrame, column: str, *within: str) -> Array:
    return entries.select(pl.col(column).diff().over("series", *within)).drop_nulls().to_series().to_numpy()
