"""A plugin with the optional parts that the manual of 0.2.0 names. It must run on that release too."""

from dataclasses import dataclass

import numpy as np

from gossipopt import InputError
from gossipopt.learners import Learner
from gossipopt.learners.base import Standing
from gossipopt.losses import Quadratic
from gossipopt.problems import Problem, Settings
from gossipopt.problems.base import Metric

HOOKS = "elapse", "vet", "aged", "take_over"


@dataclass(frozen=True)
class Keys:
    seed: int
    step: float


class Witness(Learner[Keys]):
    """Noisy gradient descent, whose details count the calls of each hook."""

    Parameters = Keys
    saved = ("calls",)
    needs_network, compressible, takes_late_losses, follows_network = "steady", False, False, True

    def __init__(self, parameters, decision_set, learners):
        super().__init__(parameters, decision_set, learners)
        self.calls = np.zeros((len(learners), len(HOOKS)))

    @classmethod
    def derive(cls, facts, *, step: float = 0.1):
        return Keys(facts.seed, step)

    @classmethod
    def bound(cls, facts, parameters):
        return 1234.0

    @property
    def message_width(self):
        return 2 * self.set.dimension

    def observe(self, loss):
        return np.hstack([self.decision, loss.gradient(self.decision) + 0.01 * self.random.normal(2)])

    def update(self, mixed):
        self.decision = self.set.project(mixed[:, :2] - self.parameters.step * mixed[:, 2:])

    def details(self):
        return {"calls": self.calls}

    def standing(self):
        return Standing(["weak"] * len(self.learners), np.full(len(self.learners), 0.25))

    def elapse(self, seconds):
        self.calls[:, 0] += 1

    def vet(self, numbers):
        self.calls[:, 1] += 1
        if numbers.shape != (1, 4):
            raise InputError(f"a message has the shape {numbers.shape}")

    def aged(self, numbers, seconds):
        self.calls[:, 2] += 1
        return numbers

    def take_over(self, earlier, resurveyed):
        super().take_over(earlier, resurveyed)
        self.calls[:, 3] += 1


class AimSettings(Settings):
    aim: float = 0.5


class Aim(Problem[AimSettings]):
    Settings = AimSettings
    metrics = {"miss": Metric("Miss", "mean")}

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.size, self.dimension, self.rounds = context.size, 2, context.rounds or 0

    def losses(self, start, stop):
        return Quadratic(np.full(((stop - start) * self.size, 2), -self.settings.aim), 1.0)

    def lipschitz(self, decision_set):
        return 2.0

    def score(self, start, decisions, losses):
        return {"miss": np.linalg.norm(decisions - self.settings.aim, axis=2)}

    def loss_of(self, learner, samples):
        return self.losses(0, 1)[:1]
