"""A live site's trackers without sockets or clocks, so that a fault can be repeated exactly."""

import math
from collections import defaultdict

import numpy as np

from gossipopt import Reading
from gossipopt.networks import Heard, Keyed, Labels
from gossipopt.problems.base import Survey
from gossipopt.scenarios import Experiment
from gossipopt.sites.terms import describe
from gossipopt.sites.wiring import network_of, planned_links
from peer.frames import stacked
from peer.live.shaping import Shaping
from tests.support.soak import beyond_ellipse

ROOM = {"A": (0, 0), "B": (8, 0), "C": (8, 6), "D": (0, 6)}


def walker(seconds):
    """Around the room at about 0.75 m/s."""
    return np.array([4 + 2.5 * math.cos(seconds / 3), 3 + 2 * math.sin(seconds / 3)])


class VirtualSite:
    """`groups` are those who are in touch with each other."""

    def __init__(self, places=ROOM, path=walker, seed=0, tick=0.1):
        survey = Survey(list(places), np.array(list(places.values()), float), np.zeros(len(places)))
        tables = {"problem": {"kind": "tracking", "tick": tick}}
        self.site = describe(Experiment(tables, live=True, keyed=True, survey=survey))
        self.places, self.path, self.tick, self.time = dict(places), path, tick, 0.0
        self.noise, self.learners, self._ground = np.random.default_rng(seed), {}, {}
        self._off = defaultdict(float)
        self.regroup(list(places))

    def regroup(self, *groups):
        self.groups, self._weights, self._shapings = groups, [], {}
        for group in groups:
            present = [member for member in self.site.members if member.name in group]
            assert [member.name for member in present] == list(group)
            network = network_of(self.site, present, planned_links(self.site, present))
            self._weights.append(network.weights)
            for name in group:
                shaping = self._shapings[name] = Shaping(self.site, self.site.members, name, None)
                learner = shaping.experiment.plan_on(network).start(network.weights[[0]], np.arange(1))[0]
                if name in self.learners:
                    learner.take_over(self.learners[name], self._ground[name] != shaping.ground)
                self.learners[name], self._ground[name] = learner, shaping.ground
            front = max(self.learners[name].round for name in group)
            for name in group:
                self.learners[name].skip_to(front)

    def play(
        self, seconds, reading=None, late=0.0, ticks=1, jitter=0.0, garble=lambda name, numbers: numbers
    ):
        """Return a row for each round and peer: the error, how far outside the ellipse, and if it is ok.

        Each peer's round begins up to `jitter` seconds off.
        """
        rows = []
        for _ in range(round(seconds / self.tick / ticks)):
            self.time += ticks * self.tick
            for name in self.learners if jitter else ():
                before, self._off[name] = self._off[name], self.noise.uniform(-jitter, jitter)
                self.learners[name].elapse(self._off[name] - before)
            for group, weights in zip(self.groups, self._weights, strict=True):
                said = [
                    self._observe(name, reading is None or name in reading, late, ticks) for name in group
                ]
                said = [
                    Keyed(Labels(each.labels.rows + row, each.labels.keys), garble(name, each.values))
                    for row, (name, each) in enumerate(zip(group, said, strict=True))
                ]
                for row, name in enumerate(group):
                    learner, leads = self.learners[name], [self._off[name] - self._off[n] for n in group]
                    heard = [
                        Keyed(m.labels, learner.aged(m.values, s)) for m, s in zip(said, leads, strict=True)
                    ]
                    learner.finish_round(Heard.gather(weights[[row]], stacked(heard)))
            rows.append([self._score(name) for group in self.groups for name in group])
        return np.array(rows).transpose(2, 0, 1)

    def _observe(self, name, reads, late, ticks):
        shaping, learner, taken = self._shapings[name], self.learners[name], self.tick / 2 - late
        distance = math.dist(self.path(self.time - self.tick + taken), self.places[name])
        samples = [Reading("range", distance + self.noise.normal(0, 0.1), time=taken)] * reads
        if ticks != 1:
            learner.elapse((ticks - 1) * self.tick)
        return learner.observe(shaping.experiment.problem.loss_of(shaping.learner, samples))

    def _score(self, name):
        answers = self.learners[name].answers()
        miss = (self.path(self.time + self.tick / 2) - answers.decisions[0])[:2]
        outside = beyond_ellipse(miss, answers.details["covariance"][0, :2, :2])
        return math.hypot(*miss), outside, answers.standing.states[0] == "ok"
