"""Named targets at live peers."""

import json
import math

import numpy as np
import pytest

from gossipopt import Client, PeerError, Reading, query
from gossipopt.limits import MAX_TARGETS
from gossipopt.v1 import gossip_pb2
from tests.support.peers import Processes, gossipopt, wait_for, write_scenario
from tests.support.protocol import ATTEMPT, Driver, Neighbour, status_of
from tests.support.sweeps import sweep
from tests.tracking.fields import simulated

pytestmark = pytest.mark.xdist_group("live-targets")
CORNERS = [(0, 0), (10, 0), (10, 10), (0, 10)]
PLACES = {"=1+1": (2.0, 4.0), "<b>": (7.0, 6.0)}


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    scenario = {"network": {"size": 4}, "problem": {"kind": "tracking", "tick": 0.05}}
    with Processes() as processes:
        yield processes.live_peers(write_scenario(tmp_path_factory.mktemp("live"), scenario), 4)


def test_targets_come_are_told_apart_and_go(peers):
    (nothing,) = query(peers[0].address)
    assert (nothing.target, nothing.state) == (None, "none")
    clients = [Client(peer.address) for peer in peers]

    def found(*names):
        for client, corner in zip(clients[1:], CORNERS[1:], strict=True):  # the first only listens
            fed = client.feed(*(Reading("range", math.dist(corner, PLACES[name]), name) for name in names))
            assert fed.target == names[-1]
        answers = clients[0].decisions()
        near = [math.dist(a.decision, PLACES.get(a.target, (99, 99))) < 0.5 for a in answers]
        # A stale track coasts.
        return {a.target: a.state for a, own in zip(answers, near, strict=True) if own or a.state == "stale"}

    wait_for(lambda: found(*PLACES) == dict.fromkeys(PLACES, "ok"), "both targets")
    wait_for(lambda: found("<b>") == {"=1+1": "stale", "<b>": "ok"}, "one to go stale")
    answers = json.loads(gossipopt("query", peers[0].address, "--json").stdout)
    assert [answer["target"] for answer in answers] == sorted(PLACES) and answers[0]["time"] > 1.7e9
    printed = gossipopt("query", peers[0].address, "--target", "<b>").stdout
    assert " <b> " in printed and "=1+1" not in printed
    assert [answer.state for answer in query(peers[0].address, target="other")] == ["none"]


def test_feed_names_targets_and_other_sensors(peers):
    lines = '3.5\n{"tag_id": 7, "range": 2, "sd": 0.1}\n{"tdoa": 1, "other": "s2"}\n'
    answers = gossipopt("feed", peers[1].address, "--target", "cart", input=lines).stdout.splitlines()
    assert [json.loads(answer)["target"] for answer in answers] == ["cart", "7", "cart"]
    assert "needs `other`" in gossipopt("feed", peers[1].address, input='{"tdoa": 1}\n', status=1).stderr


@pytest.mark.parametrize("name", ["a\nb", "x" * 129])
def test_a_bad_name_is_refused(peers, name):
    with Client(peers[0].address) as client, pytest.raises(PeerError) as refused:
        client.feed(Reading("range", 1.0, name))
    assert refused.value.code == "INVALID_ARGUMENT"


def test_past_the_limit_a_new_target_is_refused_and_known_ones_go_on(processes, tmp_path):
    scenario = {"network": {"size": 1}, "problem": {"kind": "tracking", "tick": 60.0}}
    (peer,) = processes.live_peers(write_scenario(tmp_path, scenario), 1)
    with Client(peer.address, timeout=60) as client:
        client.feed(*(Reading("range", 1.0, f"t{number}") for number in range(MAX_TARGETS)))
        with pytest.raises(PeerError, match="no room for the target 'late': the limit is 1,000") as refused:
            client.feed(Reading("range", 1.0, "late"))
        assert refused.value.code == "RESOURCE_EXHAUSTED"
        assert client.feed(Reading("range", 1.0, "t7")).target == "t7"


@pytest.mark.parametrize(
    ("counts", "keys", "rows"),
    sweep(
        [([2], ["a"], 1), ([1, 1], ["a", "b"], 2), ([2], ["b", "a"], 2), ([1], ["a"], 2), ([1], ["\n"], 1)],
        quick=1,
    ),
)
def test_a_frame_whose_keys_do_not_fit_is_refused(pool, counts, keys, rows):
    with Driver(pool[0], simulated(2, targets=2)) as driver, Neighbour(pool[0]) as neighbour:
        learner, _ = driver.experiment.plan.start(driver.experiment.network.weights, np.arange(2))
        driver.claim()
        driver.configure()
        neighbour.greet(0, 1)
        numbers = np.zeros((rows, learner.message_width)).tobytes()
        frame = gossip_pb2.Frame(attempt=ATTEMPT, counts=counts, keys=keys, messages=numbers)
        assert status_of(lambda: neighbour.ask(gossip_pb2.ExchangeRequest(frame=frame))) == "INVALID_ARGUMENT"
