"""What a state predicts for each reading, to first order."""

import math
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, row_dots
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.motion import Motion
from gossipopt.losses.readings import BEARING, RANGE, RSSI, SensorReadings

NEAREST = 1e-3  # spans; keeps the slopes finite on top of a sensor
NEAREST_RSSI = 0.05  # the path-loss law fails close to an antenna


class Linearized(NamedTuple):
    """One entry per learner and reading, with ranges in spans."""

    residuals: Array  # the reading less its prediction
    slopes: Array  # (k, m, width): the prediction's gradient in the state
    bending: Array  # the variance that the tangent's error adds, given how unsure the position is


def linearize(frame: Frame, motion: Motion, loss: SensorReadings, state: Array, unsure: Array) -> Linearized:
    """Expand each reading around its learner's `state`, whose position has the covariance `unsure`.

    range = (1 + scale)·d + bias,  RSSI = level − loss·log₁₀(2d),  bearing = the angle from the x axis.
    """
    rank, column = motion.rank, motion.column
    sensors = (frame.axes @ ((loss.sensors - frame.centre) / frame.span)[..., None])[..., 0]
    lead = loss.offsets[..., None] - 0.5  # the state is that of the middle of the round
    away = (state[:, :rank] - sensors)[:, None] + lead * state[:, None, rank : 2 * rank]
    squared = row_dots(away, away) + NEAREST**2
    spread = np.trace(unsure, axis1=1, axis2=2)[:, None]
    term = {name: state[:, index, None] for name, index in column.items()}
    residuals, bending = np.zeros((2, *loss.values.shape))
    slopes = np.zeros((*loss.values.shape, motion.width))

    def fill(rows: np.ndarray, residual: Array, slope: Array, bend: Array, **terms: Array | float) -> None:
        np.copyto(residuals, residual, where=rows)
        np.copyto(bending, bend, where=rows)
        np.copyto(slopes[..., :rank], slope, where=rows[..., None])
        for name in terms.keys() & column.keys():
            np.copyto(slopes[..., column[name]], terms[name], where=rows)

    if RANGE in frame.kinds and (rows := loss.kinds == RANGE).any():
        depth = term.get("depth", np.zeros(1))
        distance = np.sqrt(squared + np.maximum(depth, 0))
        deepening = 0.5 / np.sqrt(distance**2 + 0.01)
        stretch = 1 + term["scale"]
        predicted = stretch * distance + term["bias"] + deepening * np.minimum(depth, 0)
        direction = away / distance[..., None]
        across = spread - row_dots(direction @ unsure, direction)
        residual, bend = loss.values / frame.span - predicted, across**2 / (2 * distance**2 + across)
        fill(rows, residual, stretch[..., None] * direction, bend, bias=1.0, scale=distance, depth=deepening)
    if BEARING in frame.kinds and (rows := loss.kinds == BEARING).any():
        x, y = np.moveaxis(away @ frame.axes[:, :2], -1, 0)
        level = x * x + y * y + NEAREST**2
        turning = np.stack([-y, x], axis=-1) @ frame.axes[:, :2].T / (level + spread)[..., None]
        residual = (loss.values - np.arctan2(y, x) + math.pi) % math.tau - math.pi
        fill(rows, residual, turning, (spread / (level + spread)) ** 2)
    if RSSI in frame.kinds and (rows := loss.kinds == RSSI).any():
        blurred = squared + NEAREST_RSSI**2 + BLUR * spread
        decades, fading = np.log10(4 * blurred) / 2, term["loss"] / math.log(10)
        residual = loss.values - term["level"] + term["loss"] * decades
        bend = (fading * spread / (blurred + spread)) ** 2 / 4
        fill(rows, residual, -(fading / blurred)[..., None] * away, bend, level=1.0, loss=-decades)
    slopes[..., rank : 2 * rank] = lead * slopes[..., :rank]
    return Linearized(residuals, slopes, bending)


BLUR = 0.5
