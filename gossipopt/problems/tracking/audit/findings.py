"""Try the usual explanations of a bad fit, and put into words the one that holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gossipopt.arrays import Array, row_norms
from gossipopt.problems.tracking.audit.adjustment import Adjustment, Fit
from gossipopt.problems.tracking.audit.geometry import mirror_warnings, unfixed_warnings
from gossipopt.problems.tracking.audit.snapshots import take
from gossipopt.problems.tracking.site import Site
from gossipopt.problems.tracking.source import Source
from gossipopt.sensing.layout import Layout

FEWEST_MOMENTS = 10
SUSPECTS, PARTNERS, MOST_CULPRITS = 6, 16, 3  # which bound the work on a large site
CLEARLY, HARDLY = 1.5, 1.15  # ratios of misfits: an explanation holds, and a rival is as good
STANDS_OUT = 4.0  # a culprit is off by this many times the usual offset of the others
SURVEY_ERROR = 0.005  # spans: no sensor's place is known better


@dataclass(frozen=True)
class Audit:
    warnings: list[str]
    #: For each sensor and kind that could be checked: the median and the deviation of its residuals.
    fit: list[dict[str, Any]]


class _Explanation(NamedTuple):
    misfit: float
    sensors: frozenset[int]
    text: str


def audit(source: Source, rounds: int, site: Site, layout: Layout) -> Audit:
    model, places, names = layout.model, layout.stand(site.positions), site.names
    snapshots = take(source, rounds, len(names), model)
    warnings = list(unfixed_warnings(snapshots, names, places, layout))
    snapshots = snapshots.checkable(model.rank)
    if snapshots.moments.max(initial=0) < FEWEST_MOMENTS:
        return Audit(warnings, [])
    adjustment = Adjustment(model, snapshots, places, layout.upward)
    fit = adjustment.solve()
    causes = list(_mistakes(adjustment, fit, site)) or list(_faults(adjustment, fit, names, layout))
    table = [
        {
            "sensor": names[sensor],
            "reading": model.kinds[which].name,
            "offset": fit.offsets[sensor, which] * model.scales[which],
            "scatter": fit.scatters[sensor, which] * model.scales[which],
        }
        for sensor, which in np.argwhere(~np.isnan(fit.offsets)).tolist()
    ]
    mirrors = mirror_warnings(adjustment, fit) if layout.side is None else ()
    return Audit(warnings + causes or list(mirrors), table)


def _lasting(adjustment: Adjustment, fit: Fit) -> Array:
    """Each kind's misfit beyond its noise, in tolerances."""
    excess = np.sqrt(np.maximum(fit.misfits**2 - adjustment.snapshots.jitter**2, 0))
    return excess / adjustment.model.trait("tolerance")


def _mistakes(adjustment: Adjustment, fit: Fit, site: Site) -> Iterator[str]:
    """What is wrong with all the readings of a kind, such as their unit."""
    seen = adjustment.snapshots
    for which in np.flatnonzero(_lasting(adjustment, fit) > 1).tolist():
        kind, trials = adjustment.model.kinds[which], {}
        corrected = {text: correct(seen.values) for text, correct in kind.mistakes.items()}
        if kind.name == "bearing":
            corrected |= {
                text: turn(seen.values, seen.sensors) for text, turn in site.other_conventions().items()
            }
        for text, read in corrected.items():
            values = np.where(seen.which == which, read, seen.values)
            trials[text] = replace(adjustment, snapshots=replace(seen, values=values)).solve().misfits[which]
        # Angles are rough, so their right convention wins by less than a right unit does.
        if (
            trials
            and min(trials.values()) * CLEARLY ** (1 if kind.quantity == "angle" else 2) < fit.misfits[which]
        ):
            yield f"{_headline(adjustment, which)}: {min(trials, key=trials.__getitem__)}"


def _faults(adjustment: Adjustment, fit: Fit, names: Sequence[str], layout: Layout) -> Iterator[str]:
    """Name the sensors that spoil the fit, one after another; and any misfit that remains without them."""
    model = adjustment.model
    for _ in range(MOST_CULPRITS):
        found = sorted(_explanations(adjustment, fit, names, layout))
        if not found:
            break
        best, seen = found[0], adjustment.snapshots
        rivals = [
            each.text for each in found if each.sensors != best.sensors and each.misfit < HARDLY * best.misfit
        ]
        headline = _headline(adjustment, int(_lasting(adjustment, fit).argmax()))
        yield f"{headline}: {'; or '.join([best.text, *rivals[:1]])}"
        seen = seen.checkable(
            model.rank + 1, ~(np.isin(seen.sensors, [*best.sensors]) | np.isin(seen.others, [*best.sensors]))
        )
        if seen.moments.max(initial=0) < FEWEST_MOMENTS:
            return
        adjustment = replace(adjustment, snapshots=seen)
        fit = adjustment.solve()
    for which in np.flatnonzero(_lasting(adjustment, fit) > 2).tolist():
        worst = int(np.nanargmax(fit.scatters[:, which]))
        size = _amount(adjustment, which, fit.misfits[which])
        yield (
            f"{_headline(adjustment, which)}: they miss by about {size}, those of {names[worst]!r} most; "
            f"check the sensors' names, places{', headings' * (model.kinds[which].shape == 'line')} and "
            "units, and look for walls"
        )


def _explanations(
    adjustment: Adjustment, fit: Fit, names: Sequence[str], layout: Layout
) -> Iterator[_Explanation]:
    model, jitter = adjustment.model, adjustment.snapshots.jitter
    tolerance = model.trait("tolerance")
    # Even a sensor that has drawn the fit to itself leaves more than noise in somebody's residuals.
    signs = np.fmax(3 * np.abs(fit.offsets), fit.scatters / 2) / np.minimum(
        tolerance, 3 * jitter + tolerance / 10
    )
    signs = np.nan_to_num(signs).max(axis=1)
    suspects = [sensor for sensor in np.argsort(-signs)[:SUSPECTS].tolist() if signs[sensor] > 0]
    unexplained = (fit.misfits > 2 * jitter + tolerance / 10).any()
    if signs.max() < 1 and not unexplained:
        return
    starts = [fit.positions]
    for sensor in suspects:
        own, name = frozenset([sensor]), repr(names[sensor])
        which = int(np.nanargmax(fit.scatters[sensor] / tolerance))
        kind, off = model.kinds[which], replace(adjustment, suspect=sensor).solve(starts)
        size, others = abs(off.fault[0]), np.delete(off.offsets[:, which], sensor)
        glaring = size > 5 * off.misfits[which] + tolerance[which] / 10 and off.misfit * CLEARLY < fit.misfit
        stands_out = size / tolerance[which] > np.clip(STANDS_OUT * _size(others) / tolerance[which], 1, 1.3)
        if glaring or (stands_out and (kind.unequal or off.misfit * CLEARLY < fit.misfit)):
            wall = ", as through a wall" * bool(off.fault[0] * kind.through_walls > 0)
            sense = "high" if off.fault[0] > 0 else "low"
            text = (
                f"the {kind.name} of {name} reads about {_amount(adjustment, which, size)} too {sense}{wall}"
            )
            yield _Explanation(off.misfit, own, text)
        if kind.quantity == "other":
            continue  # such readings are too rough to survey a sensor with
        moved = replace(adjustment, suspect=sensor, moved=True).solve(starts)
        distance = float(row_norms(moved.fault))
        if moved.misfit * CLEARLY < fit.misfit and distance > 5 * moved.misfits[which] + SURVEY_ERROR:
            x, y = layout.centre[:2] + layout.span * (adjustment.places[sensor, :2] + moved.fault)
            digits = max(2 - int(np.floor(np.log10(layout.span))), 0)
            text = f"{name} seems to stand {_rounded(layout.span * distance)} from its listed place"
            text += f", near {x:.{digits}f}, {y:.{digits}f}"
            text += ", or else behind a wall" * bool(fit.offsets[sensor, which] * kind.through_walls > 0)
            yield _Explanation(moved.misfit * HARDLY**2, own, text)  # it has one more number to fit with
    if unexplained or _lasting(adjustment, fit).max() > 1:
        yield from _swaps(adjustment, fit, names, suspects[:2], np.argsort(-signs)[:PARTNERS].tolist())


def _swaps(
    adjustment: Adjustment, fit: Fit, names: Sequence[str], suspects: list[int], partners: list[int]
) -> Iterator[_Explanation]:
    # Among few sensors, a swapped pair can leave its own residuals the smallest.
    firsts = partners if len(partners) <= SUSPECTS else suspects
    for one, other in sorted({(min(a, b), max(a, b)) for a in firsts for b in partners if a != b}):
        places = adjustment.places.copy()
        places[[one, other]] = places[[other, one]]
        if (misfit := replace(adjustment, places=places).solve().misfit) * CLEARLY < fit.misfit:
            text = f"{names[one]!r} and {names[other]!r} seem to be swapped"
            yield _Explanation(misfit, frozenset([one, other]), text)


def _size(offsets: Array) -> float:
    known = offsets[~np.isnan(offsets)]
    return float(np.sqrt(known @ known / max(len(known), 1)))


def _headline(adjustment: Adjustment, which: int) -> str:
    kind = adjustment.model.kinds[which]
    if kind.shape == "line":
        return f"the {kind.name}s do not meet"
    return f"the {kind.name}{'s' if kind.is_distance else ' readings'} do not fit the sensors' positions"


def _amount(adjustment: Adjustment, which: int, size: float) -> str:
    model = adjustment.model
    return f"{_rounded(size * model.scales[which])} {model.kinds[which].unit}".strip()


def _rounded(size: float) -> str:
    """
    >>> _rounded(1234.5), _rounded(0.0456)
    ('1200', '0.046')
    """
    return f"{float(f'{size:.2g}'):g}"
