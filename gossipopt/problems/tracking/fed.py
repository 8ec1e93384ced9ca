"""One fed reading, by the rules of a recording."""

import math
from typing import NamedTuple

import numpy as np

from gossipopt.errors import InputError, require
from gossipopt.losses.readings import LARGEST, require_name
from gossipopt.losses.samples import Reading, Sample
from gossipopt.problems.tracking.site import Site
from gossipopt.readers.names import RADIANS, known_unit
from gossipopt.sensing import KINDS, Kind


class Fed(NamedTuple):
    value: float
    kind: int  # 0 if it is left out
    offset: float
    other: int
    deviation: float = 0.0
    target: str = ""


def fed_entry(site: Site, learner: int, sample: Sample) -> Fed:
    if not isinstance(sample, Reading):
        raise InputError("a tracking peer takes readings, such as a range, a bearing or an rssi")
    settings, own = site.settings, site.names[learner]
    kinds, target = settings.kinds, str(sample.target or "").strip()
    require(sample.kind in kinds, f"this peer takes {' or '.join(kinds)} readings, not {sample.kind!r}")
    require_name(target)
    require((sample.sd or 0) >= 0, "sd must not be negative")
    kind, other = KINDS[sample.kind](), learner
    if sample.sensor is not None and site.number(str(sample.sensor)) != learner:
        if settings.unknown_sensors == "skip" and site.number(str(sample.sensor)) < 0:
            return Fed(0.0, 0, 0.0, learner)
        raise InputError(f"the reading is of the sensor {sample.sensor!r}, and this is {own!r}")
    if kind.paired:
        cause = f"a {kind.name} needs `other`, the sensor whose range is subtracted"
        require(sample.other is not None, cause)
        other = site.require_number(str(sample.other), "other =")
        require(other != learner, f"`other` is {sample.other!r}, this peer's own sensor")
    if (kind.is_distance and sample.value <= 0) or kind.is_void(np.array([float(sample.value)]))[0]:
        return Fed(0.0, 0, 0.0, learner)
    factor = _factor(site, kind, sample)
    value, deviation = float(sample.value) * factor, (sample.sd or 0.0) * factor
    require(abs(value) <= LARGEST >= deviation, f"a reading must be a number of at most {LARGEST:g}")
    if kind.name == "bearing":
        value = site.bearings(np.array([learner]), np.array([value]))[0]
    offset = 0.5 if sample.time is None else min(sample.time / settings.tick, 1.0)
    return Fed(value, kind.code, offset, other, deviation, target)


def as_recorded(site: Site, reading: Reading) -> tuple[float, float]:
    """Its value and deviation, as a table for the same scenario must hold them."""
    kind = KINDS[reading.kind]()
    value, deviation = (number * _factor(site, kind, reading) for number in (reading.value, reading.sd or 0))
    if kind.quantity != "angle":
        return value, deviation
    unit = RADIANS[site.settings.angle_unit]
    return math.remainder(value, math.tau) / unit, deviation / unit


def _factor(site: Site, kind: Kind, reading: Reading) -> float:
    """One angle cannot prove to be in degrees, as a recording's column can."""
    unit = reading.unit and (known_unit(reading.unit) or reading.unit)
    if kind.quantity == "angle" and not unit:
        unit = site.settings.angle_unit
        cause = f"the {kind.name} {reading.value:g} is over a full turn in radians"
        fits = site.settings.bearing_unit or abs(reading.value) <= math.tau + 1  # with room for noise
        require(fits, f"{cause}; for degrees, set bearing_unit = 'degrees'")
    return site.factor(kind, unit or "")
