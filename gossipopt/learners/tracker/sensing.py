"""What a state predicts for each reading, to first order, and the calibration that all sensors share."""

import math
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, BoolArray
from gossipopt.learners.tracker.frame import Frame
from gossipopt.losses.readings import BEARING, RANGE, RSSI, SensorReadings

NEAREST = 1e-3  # spans; keeps the slopes finite on top of a sensor
NEAREST_RSSI = 0.05  # the path-loss law fails close to an antenna
BLUR = 0.5  # an unsure position is, on average, farther from a sensor than its mean is

#: Calibration terms: (prior mean, prior deviation), with lengths in spans.
RANGE_TERMS = {"bias": (0.0, 0.05), "scale": (0.0, 0.04)}
DEPTH_TERM = {"depth": (0.0, 0.02)}  # the target's squared distance from a flat layout
RSSI_TERMS = {"level": (-75.0, 40.0), "loss": (20.0, 5.0)}  # dBm at half a span; dB per decade


class Linearized(NamedTuple):
    """One entry per learner and reading, with ranges in spans."""

    residuals: Array  # the reading less its prediction
    slopes: Array  # (k, m, width): the prediction's gradient in the state
    by_terms: Array  # (k, m, terms): its gradient in the calibration
    bending: Array  # the variance that the tangent's error adds, given how unsure the position is


class Sensing:
    """range = (1 + scale)·d + bias,  RSSI = level − loss·log₁₀(2d),  bearing = the angle from the x axis.

    A calibration holds each term as its distance from the prior mean, in prior deviations.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.kinds = set(frame.kinds.tolist())
        terms = (
            (RANGE_TERMS if RANGE in self.kinds else {})
            | (DEPTH_TERM if RANGE in self.kinds and len(frame.axes) < 3 else {})
            | (RSSI_TERMS if RSSI in self.kinds else {})
        )
        self.column = {name: index for index, name in enumerate(terms)}
        self._means, self._deviations = np.array(list(terms.values())).reshape(-1, 2).T

    def terms(self, calibration: Array) -> dict[str, Array]:
        """Each term's `(k, 1)` values."""
        values = self._means + self._deviations * calibration
        return {name: values[:, index, None] for name, index in self.column.items()}

    def linearize(
        self, loss: SensorReadings, sensors: Array, state: Array, unsure: Array, term: dict[str, Array]
    ) -> Linearized:
        """Expand each reading around its learner's `state`, whose position has the covariance `unsure`."""
        frame, column, rank = self.frame, self.column, sensors.shape[1]
        lead = loss.offsets[..., None] - 0.5  # the state is that of the middle of the round
        away = (state[:, :rank] - sensors)[:, None] + lead * state[:, None, rank : 2 * rank]
        squared = np.vecdot(away, away) + NEAREST**2
        spread = unsure.trace(axis1=1, axis2=2)[:, None]
        residuals, bending = np.zeros((2, *loss.values.shape))
        slopes, by_terms = np.zeros((*residuals.shape, 3 * rank)), np.zeros((*residuals.shape, len(column)))

        def fill(rows: BoolArray, residual: Array, slope: Array, bend: Array, **terms: Array | float) -> None:
            np.copyto(residuals, residual, where=rows)
            np.copyto(bending, bend, where=rows)
            np.copyto(slopes[..., :rank], slope, where=rows[..., None])
            for name in terms.keys() & column.keys():
                np.copyto(by_terms[..., column[name]], terms[name], where=rows)

        if RANGE in self.kinds and (rows := loss.kinds == RANGE).any():
            depth = term.get("depth", 0.0)
            distance = np.sqrt(squared + np.maximum(depth, 0))
            deepening = 0.5 / np.sqrt(distance**2 + 0.01)
            stretch = 1 + term["scale"]
            predicted = stretch * distance + term["bias"] + deepening * np.minimum(depth, 0)
            direction = away / distance[..., None]
            across = spread - np.vecdot(direction @ unsure, direction)
            residual, bend = loss.values / frame.span - predicted, across**2 / (2 * distance**2 + across)
            fill(
                rows,
                residual,
                stretch[..., None] * direction,
                bend,
                bias=1.0,
                scale=distance,
                depth=deepening,
            )
        if BEARING in self.kinds and (rows := loss.kinds == BEARING).any():
            x, y = np.moveaxis(away @ frame.axes[:, :2], -1, 0)
            level = x * x + y * y + NEAREST**2
            turning = np.stack([-y, x], axis=-1) @ frame.axes[:, :2].T / (level + spread)[..., None]
            residual = (loss.values - np.arctan2(y, x) + math.pi) % math.tau - math.pi
            fill(rows, residual, turning, (spread / (level + spread)) ** 2)
        if RSSI in self.kinds and (rows := loss.kinds == RSSI).any():
            blurred = squared + NEAREST_RSSI**2 + BLUR * spread
            decades, fading = np.log10(4 * blurred) / 2, term["loss"] / math.log(10)
            residual = loss.values - term["level"] + term["loss"] * decades
            bend = (fading * spread / (blurred + spread)) ** 2 / 4
            fill(rows, residual, -(fading / blurred)[..., None] * away, bend, level=1.0, loss=-decades)
        slopes[..., rank : 2 * rank] = lead * slopes[..., :rank]
        return Linearized(residuals, slopes, by_terms * self._deviations, bending)
