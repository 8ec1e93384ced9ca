"""Layouts that cannot fix a position, however good their readings."""

from collections.abc import Iterator, Sequence

import numpy as np

from gossipopt.arrays import Array
from gossipopt.problems.tracking.audit.adjustment import Adjustment, Fit
from gossipopt.problems.tracking.audit.snapshots import Snapshots
from gossipopt.sensing.layout import STRAIGHT, Layout, narrow_direction

THIN = 0.1  # of its length: a wider layout is not suspected of mirror images
AS_GOOD = 1.2  # a ratio of misfits


def unfixed_warnings(seen: Snapshots, names: Sequence[str], places: Array, layout: Layout) -> Iterator[str]:
    heard = np.union1d(seen.sensors, seen.others)
    kinds = [layout.model.kinds[which] for which in np.unique(seen.which)]
    level, shapes = places[heard, :2], {"sphere" if kind.paired else kind.shape for kind in kinds}
    if len(shapes) != 1 or None in shapes:
        return
    if np.ptp(level, axis=0).max() <= STRAIGHT:
        yield f"all readings come from the place of {names[heard[0]]!r}; one sensor cannot fix the position"
    elif len(heard) == 2 and all(kind.paired for kind in kinds):
        yield "all readings come from one pair of sensors, which cannot fix the position"
    elif shapes == {"sphere"} and layout.side is None and np.ptp(level @ narrow_direction(level)) <= STRAIGHT:
        stays = layout.across is not None
        yield (
            f"the sensors {'' if stays else 'that report '}lie on one line, and cannot tell on which side "
            f"of it the target is{', so the answer stays on the line' * stays}; "
            "add a sensor off the line, or set `side`"
        )


def mirror_warnings(adjustment: Adjustment, fit: Fit) -> Iterator[str]:
    level = adjustment.places[np.unique(adjustment.snapshots.sensors), :2]
    across = narrow_direction(level)
    width, sides = np.ptp(level @ across), (fit.positions[:, :2] - level.mean(axis=0)) @ across
    if width < THIN and np.median(np.abs(sides)) > width / 2:
        mirrored = fit.positions.copy()
        mirrored[:, :2] -= 2 * sides[:, None] * across
        if adjustment.solve([mirrored]).misfit < AS_GOOD * fit.misfit:
            yield (
                "the sensors lie nearly on one line, and the target's mirror image in it fits the readings "
                "as well; add a sensor off the line, or set `side`"
            )
