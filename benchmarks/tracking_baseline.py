"""A centralized constant-velocity extended Kalman filter, given every advantage that a server could have.

It sees every reading at once, starts at the true position, is told the path-loss law, and has its process
noise tuned against the truth. Only the ratio of process to reading noise moves its estimates.
"""

import math

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import ExtendedKalmanFilter

from gossipopt.arrays import Array
from gossipopt.losses.readings import BEARING, RANGE, SensorReadings
from gossipopt.problems.tracking import Tracking


def rmse(problem: Tracking, decisions: Array) -> Array:
    """Of `(T, m, 2 or more)` decisions, by the problem's conventions."""
    truth = problem.truth(0, problem.rounds)
    assert truth is not None
    squares = ((decisions[..., :2] - truth[:, None]) ** 2).sum(axis=2)
    errors: Array = np.sqrt(np.nanmean(squares[problem.rounds // 10 :], axis=0))
    return errors


class Baseline:
    """The state is (position, velocity), with a height only where ranges from uneven sensors show it."""

    def __init__(self, problem: Tracking) -> None:
        self.problem, sensors, tick = problem, problem.sensors, problem.settings.tick
        self.span = float(np.ptp(sensors, axis=0).max())
        (kind,) = problem.hints["kinds"]
        uneven = problem.dimension == 3 and np.ptp(sensors[:, 2]) > 0.02 * self.span
        self.rank = rank = 3 if uneven and kind == "range" else 2
        self.deviation = {"range": self.span / 100, "bearing": 0.03, "rssi": 6.0}[kind]
        self.rounds = problem.losses(0, problem.rounds).split(problem.rounds)
        truth = problem.truth(0, problem.rounds)
        assert truth is not None
        first = truth[~np.isnan(truth[:, 0])][0]
        self.start = np.concatenate([first, sensors.mean(axis=0)[2:rank], np.zeros(rank)])
        self.unsure = np.eye(2 * rank) * (self.span / 10) ** 2
        self.step = np.kron([[1, tick], [0, 1]], np.eye(rank))
        self.kick = np.kron(Q_continuous_white_noise(2, tick), np.eye(rank))

    def best(self) -> tuple[float, float]:
        """The best spectral density of the process noise, and filterpy's RMSE with it."""
        densities = self.span**2 * np.logspace(-9, 2, 34)
        density = float(densities[np.nanargmin(rmse(self.problem, self.sweep(densities)))])
        return density, float(rmse(self.problem, self.run(density)[:, None])[0])

    def run(self, density: float) -> Array:
        """filterpy's prediction for each round."""
        kalman = ExtendedKalmanFilter(len(self.start), 1)
        kalman.x, kalman.P, kalman.F, kalman.Q = self.start, self.unsure, self.step, density * self.kick
        decisions = np.empty((len(self.rounds), 2))
        for decision, loss in zip(decisions, self.rounds, strict=True):
            decision[:] = kalman.x[:2]
            if loss.kinds.any():
                residuals, slopes = self._linearize(loss, kalman.x[None])
                noise = self.deviation**2 * np.eye(residuals.size)
                kalman.update(
                    residuals[0], lambda _, jacobian: jacobian, lambda _: 0, noise, args=(slopes[0],)
                )
            kalman.predict()
        return decisions

    def sweep(self, densities: Array) -> Array:
        """The same filter for many densities at once, which makes a fine grid affordable."""
        states, unsure = (
            np.tile(self.start, (len(densities), 1)),
            np.tile(self.unsure, (len(densities), 1, 1)),
        )
        decisions = np.empty((len(self.rounds), len(densities), 2))
        for decision, loss in zip(decisions, self.rounds, strict=True):
            decision[:] = states[:, :2]
            if loss.kinds.any():
                residuals, slopes = self._linearize(loss, states)
                weighted = slopes.swapaxes(1, 2) / self.deviation**2
                unsure = np.linalg.solve(np.eye(len(self.start)) + unsure @ weighted @ slopes, unsure)
                states = states + (unsure @ weighted @ residuals[..., None])[..., 0]
            states = states @ self.step.T
            unsure = self.step @ unsure @ self.step.T + densities[:, None, None] * self.kick
        return decisions

    def _linearize(self, loss: SensorReadings, states: Array) -> tuple[Array, Array]:
        rows, slots = np.nonzero(loss.kinds)
        values, kind, rank = loss.values[rows, slots], loss.kinds[rows[0], slots[0]], self.rank
        lead = (loss.offsets[rows, slots, None] - 0.5) * self.problem.settings.tick
        away = states[:, None, :rank] + lead * states[:, None, rank:] - loss.sensors[rows, :rank]
        distances = np.maximum(np.linalg.norm(away, axis=2), self.span / 1000)
        if kind == RANGE:
            residuals, slopes = values - distances, away / distances[..., None]
        elif kind == BEARING:
            residuals = (values - np.arctan2(away[..., 1], away[..., 0]) + math.pi) % math.tau - math.pi
            slopes = away[..., ::-1] * [-1, 1] / distances[..., None] ** 2
        else:
            distances, fading = np.hypot(distances, self.span / 30), 10 * loss.path_loss_exponent
            residuals = values - loss.reference_power + fading * np.log10(distances)
            slopes = -fading / math.log(10) * away / distances[..., None] ** 2
        return residuals, np.concatenate([slopes, lead * slopes], axis=2)
