"""A learner from outside that says nothing of its messages."""

from dataclasses import dataclass

import numpy as np
import pytest

from gossipopt import InputError, load, simulate
from gossipopt.learners import LEARNERS, Learner
from gossipopt.messages import Keyed, Labels
from gossipopt.rpc.setups import decode_plan, encode_setup
from tests.support.protocol import synthetic


@dataclass(frozen=True)
class Keys:
    seed: int
    grows: bool


class Pair(Learner[Keys]):
    Parameters = Keys

    @classmethod
    def derive(cls, facts, *, grows: bool = False):
        return Keys(facts.seed, grows)

    def observe(self, loss):
        gradient = loss.gradient(self.decision) + 0.1 * self.random.normal(3)
        return np.hstack([self.decision, gradient, *[gradient] * (self.parameters.grows and self.round > 4)])

    def update(self, mixed):
        self.decision = self.set.project(mixed[:, :3] - 0.1 * mixed[:, 3:6])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(LEARNERS._loaded, "pair", Pair)


def test_its_width_is_taken_from_its_message():
    assert simulate(synthetic(4, 50, "pair")).summary["bytes_sent"] == 50 * 8 * 6 * 8
    assert simulate(synthetic(4, 50, "pair", faults={"loss": 0.2})).summary["faults"]["lost"]
    assert (
        simulate(synthetic(4, 50, "pair", network={"size": 4, "wire": "int8"})).summary["bytes_sent"]
        == 400 * 14
    )
    setup = encode_setup(load(synthetic(4, 50, "pair")), np.arange(4), 0, ["127.0.0.1:1"] * 4)
    assert decode_plan(setup).learner(np.arange(1)).message_width == 6


def test_a_width_that_changes_is_named():
    scenario, words = synthetic(4) | {"algorithm": {"name": "pair", "grows": True}}, "shape (4, 9) in round 6"
    assert words in simulate(scenario).summary["warnings"][0]
    with pytest.raises(InputError) as refusal:
        simulate(scenario | {"faults": {"loss": 0.1}})
    assert words in str(refusal.value)


class Chatty(Pair):
    """Each learner speaks of three keys."""

    message_kind = Keyed

    def observe(self, loss):
        labels = Labels(
            np.arange(len(self.learners)).repeat(3), np.array(["a", "b", "c"] * len(self.learners))
        )
        return Keyed(labels, np.ones((len(labels), 3)))

    def update(self, mixed):
        pass


def test_keyed_messages_count_their_own_bytes_in_any_problem(monkeypatch):
    monkeypatch.setitem(LEARNERS._loaded, "chatty", Chatty)
    result = simulate(synthetic(4, 10) | {"algorithm": {"name": "chatty"}})
    assert result.summary["bytes_sent"] == 10 * 8 * 3 * (
        3 * 8 + 1
    )  # rounds, links, keys; numbers and a letter
