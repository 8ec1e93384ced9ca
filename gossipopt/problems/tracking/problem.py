"""The tracking problem: each learner is a sensor, and its decision is where it believes the target is."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots, row_norms
from gossipopt.errors import InputError, require
from gossipopt.losses import Loss
from gossipopt.losses.readings import SensorReadings
from gossipopt.losses.samples import Reading, Sample
from gossipopt.problems.base import DEFAULT_SIZE, Context, Metric, Problem
from gossipopt.problems.tracking.settings import TrackingSettings
from gossipopt.problems.tracking.simulation import Simulation, lay_out
from gossipopt.sensing import KINDS
from gossipopt.sensing.layout import survey
from gossipopt.sets import Box, DecisionSet

if TYPE_CHECKING:
    from gossipopt.problems.tracking.recording import Recording

SIMULATED_ROUNDS = 1500
MOST_AUDITED = 500  # sensors


class Tracking(Problem[TrackingSettings]):
    """Round k holds the readings with a time in [t₀ + k·tick, t₀ + (k + 1)·tick); t₀ is the first one's."""

    Settings = TrackingSettings
    default_algorithm = "tracker"
    convex = False
    metrics = {"rmse": Metric("RMSE", "root-mean"), "dynamic_regret": Metric("Dynamic regret", "sum")}

    def __init__(self, settings: TrackingSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.names, self.sensors = self._sensors()
        self.positions, self.tick = self.sensors, settings.tick
        self.size, self.dimension = self.sensors.shape
        self.strong_convexity = 1.0  # that of the quadratic upper bound, which the paper's algorithms follow
        self._source: Simulation | Recording | None = None
        self._kinds = settings.kinds
        if not context.live:
            self._source = self._open(self.names)
            self._kinds = list(self._source.kinds)
        self.hints = {
            "sensors": self.sensors,
            "tick": settings.tick,
            "kinds": self._kinds,
            "field": settings.field,
        }
        self._fit: list[dict[str, Any]] = []
        if self._source:
            self._audit(self._source, self.names)
        elif self.size < 3:
            self.warnings.append(f"{self.size} sensors may be too few to place the target")

    def losses(self, start: int, stop: int) -> SensorReadings:
        assert self._source is not None, "a live run's losses come from loss_of"
        return self._loss(np.tile(self.sensors, (stop - start, 1)), *self._source.readings(start, stop))

    def loss_of(self, learner: int, samples: Sequence[Sample]) -> SensorReadings:
        values, kinds = np.zeros((1, len(samples) or 1)), np.zeros((1, len(samples) or 1), dtype=np.int64)
        for index, sample in enumerate(samples):
            if not isinstance(sample, Reading):
                raise InputError("a tracking peer takes readings, such as a range, a bearing or an rssi")
            known = sample.kind in self._kinds
            require(known, f"this peer takes {' or '.join(self._kinds)} readings, not {sample.kind!r}")
            values[0, index], kinds[0, index] = sample.value, KINDS[sample.kind].code
        loss = self._loss(self.sensors[learner, None], values, kinds, np.where(kinds > 0, 0.5, 0.0))
        loss.check(self.dimension)
        return loss

    def default_set(self) -> Box:
        """The sensors' bounding box, widened on every side by three times its longest edge."""
        margin = 3 * (float(np.ptp(self.sensors, axis=0).max()) or self.settings.field)
        return Box(self.dimension, self.sensors.min(axis=0) - margin, self.sensors.max(axis=0) + margin)

    def lipschitz(self, decision_set: DecisionSet) -> float:
        """It holds for readings that a target within the set could have given."""
        return float(row_norms(self.sensors - decision_set.anchor).max()) + decision_set.reach

    def truth(self, start: int, stop: int) -> Array | None:
        path = self.path(start, stop)
        return None if path is None else path[:, :2]

    def score(self, start: int, decisions: Array, losses: Loss) -> dict[str, Array]:
        path = self.path(start, start + len(decisions))
        if path is None:
            return {}
        misses = decisions[..., :2] - path[:, None, :2]
        squares = row_dots(misses, misses)
        squares[: max(self.rounds // 10 - start, 0)] = math.nan
        return {"rmse": squares, "dynamic_regret": losses.charge(decisions) - losses.charge(path[:, None])}

    def assess(self, last: Array, average: Array) -> dict[str, Any]:
        return {"fit": self._fit} if self._fit else {}

    def path(self, start: int, stop: int) -> Array | None:
        """As `truth`, with the height too."""
        return None if self._source is None else self._source.path(start, stop)

    def _audit(self, source: "Simulation | Recording", names: list[str]) -> None:
        from gossipopt.problems.tracking.audit import audit

        if self.size <= MOST_AUDITED:
            layout = survey(self.sensors, [KINDS[name]() for name in self._kinds], self.settings.field)
            found = audit(source.readings, self.rounds, names, self.sensors, layout)
            self._fit, self.warnings = found.fit, self.warnings + found.warnings

    def _loss(self, sensors: Array, values: Array, kinds: IntArray, offsets: Array) -> SensorReadings:
        path_loss = self.settings.reference_power, self.settings.path_loss_exponent
        return SensorReadings(sensors, values, kinds, offsets, *path_loss)

    def _sensors(self) -> tuple[list[str], Array]:
        settings, context = self.settings, self.context
        if settings.sensors is None:
            size = context.size or DEFAULT_SIZE
            return [f"s{learner}" for learner in range(size)], lay_out(settings, size, context.seed)
        # The table readers are imported where they are needed: a peer in a simulated field never loads them.
        from gossipopt.readers.positions import read_positions

        names, positions = read_positions(settings.sensors, settings.sensors_format, self.warnings)
        context.size_from_data(len(names), str(settings.sensors))
        return names, positions

    def _open(self, names: list[str]) -> "Simulation | Recording":
        if self.settings.readings is None:
            self.rounds = self.context.rounds or SIMULATED_ROUNDS
            return Simulation(self.settings, self.sensors, self.context.seed)
        from gossipopt.problems.tracking.recording import Recording

        recording = Recording(self.settings, names, self.sensors)
        self.rounds = self.context.rounds_from_data(recording.rounds, str(self.settings.readings))
        self.notes, self.warnings = recording.notes, self.warnings + recording.warnings
        return recording
