"""The keys of a tracking problem."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gossipopt.errors import require
from gossipopt.problems.base import InputFile, Settings
from gossipopt.readers.format import TableFormat
from gossipopt.sensing import KINDS, kind_names

LAYOUT = ("field", "layout", "dimension", "aspect")
SIMULATED = (
    *LAYOUT,
    *("speed", "roam", "depth", "noise", "bias", "offsets", "drift", "blocked", "outliers"),
    *("sensing_range", "period"),
)


class TrackingSettings(Settings):
    """Without `readings` the target is simulated, and without `sensors` so is the layout."""

    sensors: InputFile | None = None
    """A table of sensor, x, y and perhaps z."""
    readings: InputFile | None = None
    """A table of time, sensor and one or more of range, bearing and rssi."""
    truth: InputFile | None = None
    """A table of time, x, y and perhaps z. It is used for scoring alone."""
    sensors_format: TableFormat | None = None
    readings_format: TableFormat | None = None
    truth_format: TableFormat | None = None
    unknown_sensors: Literal["refuse", "skip"] = "refuse"
    """What to do with readings from a sensor that `sensors` does not list."""
    bearing_unit: Literal["radians", "degrees"] | None = None
    """Of recorded bearings, which turn from x towards y; by default radians or the header's."""
    tick: float = Field(0.02, ge=1e-6, le=1e6)
    """Seconds a round."""
    reading: str | None = None
    """What the sensors measure: range, bearing, rssi or a plugin's kind.

    By default range if simulated, every column if recorded, and any if live.
    """
    reference_power: float = Field(-60.0, ge=-1000, le=1000)
    """RSSI in dBm at distance 1, for the loss and for simulated readings. `tracker` learns its own."""
    path_loss_exponent: float = Field(2.0, ge=0.1, le=100)
    """RSSI falls by ten times this many dB per decade of distance. `tracker` learns its own."""

    field: float = Field(10.0, ge=1e-9, le=1e12)
    """The side of the simulated square."""
    layout: Literal["perimeter", "grid", "random"] = "perimeter"
    """Where simulated sensors stand."""
    dimension: Literal[2, 3] = 2
    """With 3, simulated sensors and the target are at different heights, up to 0.4 of the side."""
    aspect: float = Field(1.0, ge=0, le=1)
    """The layout's width as a share of its length: small for a corridor, and 0 for a line."""
    speed: float | None = Field(None, ge=0, le=1e12)
    """The target's typical speed, per second; a tenth of the field by default."""
    roam: float = Field(1.0, gt=0, le=1e3)
    """How widely the target roams, in multiples of the layout. Above 1 it leaves the sensors."""
    depth: float = Field(0.0, ge=-1e12, le=1e12)
    """How far below the sensors the target moves."""
    noise: float | None = Field(None, ge=0, le=1e12)
    """A reading's standard deviation; by default a hundredth of the field, 0.03 radians or 4 dB."""
    bias: float = Field(0.0, ge=-1e12, le=1e12)
    """What is added to readings: each sensor has its own amount, from 0.75 to 1.25 times this."""
    offsets: float = Field(0.0, ge=0, le=1e12)
    """The standard deviation of a further offset for each sensor, of either sign."""
    drift: float = Field(0.0, ge=0, le=1e12)
    """The standard deviation of an error that lasts for some seconds."""
    blocked: float = Field(0.0, ge=0, le=1)
    """The share of the time for which a wall hides the target from a sensor, ten seconds at a stretch."""
    outliers: float = Field(0.0, ge=0, le=1)
    """The share of readings that are replaced by random ones."""
    sensing_range: float | None = Field(None, gt=0)
    """A sensor farther than this from the target reads nothing."""
    period: int = Field(1, ge=1, le=10**9)
    """Rounds between a sensor's readings. Sensors take turns."""

    @property
    def kinds(self) -> list[str]:
        """The kinds of reading that a table or a live peer may give."""
        return [self.reading] if self.reading else kind_names()

    @field_validator("reading")
    @classmethod
    def _known_kind(cls, name: str | None) -> str | None:
        return name if name is None else KINDS[name].name

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        require(self.sensors or not self.readings, "readings needs sensors, the table of their positions")
        require(self.readings or not self.truth, "truth needs readings")
        unused = SIMULATED if self.readings else LAYOUT if self.sensors else ()
        for key in unused:
            untouched = getattr(self, key) == type(self).model_fields[key].default
            require(untouched, f"{key} has no effect with {'readings' if self.readings else 'sensors'}")
        return self
