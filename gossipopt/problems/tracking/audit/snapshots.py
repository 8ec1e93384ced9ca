"""What all the sensors read at a few moments, spread over a run of any length."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray
from gossipopt.sensing.model import Model

MOMENTS = 100
MOST_READINGS = 6000  # in all snapshots, which large networks make up for with fewer moments
LONGEST_WINDOW = 256  # rounds on each side of a moment
NORMAL_MEDIAN = 0.6745  # of the size of a standard normal number

#: The values, kinds and offsets of a stack of rounds.
Source: TypeAlias = Callable[[int, int], tuple[Array, IntArray, Array]]


@dataclass(frozen=True, eq=False)
class Snapshots:
    """One entry per reading, in the order of the moments and in the model's units."""

    moments: IntArray  # from 0, without gaps
    sensors: IntArray
    which: IntArray  # of the model's kinds
    values: Array
    jitter: Array  # for each kind, the deviation of the error that changes from one reading to the next

    def checkable(self, rank: int, kept: BoolArray | bool = True) -> Self:
        """The `kept` readings, at the moments that have more of them than a position takes."""
        kept = kept & (np.bincount(self.moments, kept * np.ones(len(self.moments)))[self.moments] > rank)
        moments = np.unique(self.moments[kept], return_inverse=True)[1]
        return replace(
            self,
            moments=moments,
            sensors=self.sensors[kept],
            which=self.which[kept],
            values=self.values[kept],
        )


def take(source: Source, rounds: int, size: int, model: Model) -> Snapshots:
    """Sensors need not read at once: each one's readings on the two sides of a moment are interpolated."""
    count = min(MOMENTS, max(MOST_READINGS // size, 4), rounds)
    entries: list[tuple[int, int, int, float]] = []
    bumps: list[list[float]] = [[] for _ in model.kinds]
    half = 2
    for middle in ((np.arange(count) + 0.5) * rounds / count).astype(np.int64).tolist():
        while True:
            series = _series(source, max(middle - half, 0), min(middle + half + 1, rounds), size, model)
            plenty = series and np.median([len(times) for times, _ in series.values()]) >= 4
            if plenty or half >= min(LONGEST_WINDOW, rounds):
                break
            half *= 2
        half = max(half // 2, 2) if not plenty else half
        moment = entries[-1][0] + 1 if entries else 0
        for (sensor, which), (times, values) in series.items():
            after = int(np.searchsorted(times, middle + 0.5))
            if after < len(times) and (after or times[0] == middle + 0.5):
                near = slice(max(after - 1, 0), after + 2)
                steps = model.kinds[which].difference(values[near], values[after, None])
                entries.append(
                    (moment, sensor, which, values[after] + np.interp(middle + 0.5, times[near], steps))
                )
                if len(steps) == 3:
                    bumps[which].append(np.interp(times[after], times[near][::2], steps[::2]))
    moments, sensors, kinds, read = np.array(entries).reshape(-1, 4).T
    jitter = np.array([np.median(np.abs(sizes or [0.0])) for sizes in bumps]) / NORMAL_MEDIAN / np.sqrt(1.5)
    return Snapshots(moments.astype(np.int64), sensors.astype(np.int64), kinds.astype(np.int64), read, jitter)


def _series(
    source: Source, start: int, stop: int, size: int, model: Model
) -> dict[tuple[int, int], tuple[Array, Array]]:
    """The times, in rounds, and the values of each sensor's readings of each kind."""
    values, codes, offsets = source(start, stop)
    series = {}
    for which, kind in enumerate(model.kinds):
        rows, slots = np.nonzero(codes == kind.code)
        order = np.argsort(rows % size, kind="stable")
        rows, slots = rows[order], slots[order]
        times, read = start + rows // size + offsets[rows, slots], values[rows, slots] / model.scales[which]
        sensors, firsts = np.unique(rows % size, return_index=True)
        for sensor, first, last in zip(sensors.tolist(), firsts, [*firsts[1:], len(rows)], strict=False):
            series[sensor, which] = times[first:last], read[first:last]
    return series
