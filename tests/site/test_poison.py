"""No sample or frame ends a peer, or spoils a site for good."""

import numpy as np
import pytest

from gossipopt import Client, PeerError, Row, query
from gossipopt.storage.checkpoints import Checkpoints
from tests.support.members import FakeMember
from tests.support.peers import Processes, free_address, gossipopt, wait_for, write_scenario
from tests.support.room import metric
from tests.support.sweeps import sweep

pytestmark = pytest.mark.xdist_group("poison")
MODEL = np.array([1.0, -0.5, 0.25])
SCENARIO = {
    "network": {"size": 3},
    "problem": {"kind": "live", "dimension": 3, "loss": "squared", "tick": 0.01},
}


def teach(addresses, count, chance):
    """A row a round for each peer; return the worst miss."""
    clients = [Client(address, timeout=60) for address in addresses]
    for _ in range(count):
        rows = chance.normal(size=(len(clients), 3))
        answers = [
            c.feed(Row(x, x @ MODEL + chance.normal(0, 0.1))) for c, x in zip(clients, rows, strict=True)
        ]
        while clients[0].status().round <= answers[0].round:
            pass
    return max(np.abs(answer.decision - MODEL).max() for answer in answers)


@pytest.mark.parametrize("before", sweep([0, 50], quick=[50]))
def test_auto_recovers_from_a_wild_feature(processes, tmp_path, before):
    places, page, chance = [free_address() for _ in range(3)], free_address(), np.random.default_rng(0)
    shared = ["--scenario", write_scenario(tmp_path, SCENARIO), "--neighbours", ",".join(places)]
    for learner, place in enumerate(places):
        processes.peer(*shared, "--learner", learner, *["--metrics", page] * (not learner), address=place)
    wait_for(lambda: [link.connected for link in Client(places[0]).status().links] == [True, True])
    if before:
        teach(places, before, chance)
    done = gossipopt("feed", places[0], "--kind", "row", input="65535 0.3 -1 0.5\n")
    assert teach(places, 200, chance) < 0.1
    counted = 'samples_total{fate="clipped"}' if before else "rollbacks_total"
    assert metric(page, counted) >= 1 and ("clipped" in done.stderr) == bool(before)


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    """Learner 0 of two, which has learnt the model."""
    folder, page = tmp_path_factory.mktemp("lone"), free_address()
    tables = SCENARIO | {"network": {"size": 2}, "recovery": {"checkpoint_every": 5, "deadline": 0.5}}
    with Processes() as processes:
        options = ["--scenario", write_scenario(folder, tables), "--state-dir", folder, "--metrics", page]
        peer = processes.peer(*options, "--learner", 0).ready()
        peer.folder, peer.page = folder, page
        assert teach([peer.address], 150, np.random.default_rng(0)) < 0.1
        yield peer


def test_huge_features_are_refused(lone):
    with Client(lone.address) as client, pytest.raises(PeerError, match=r"1e\+30"):
        client.feed(Row([1e80, 0, 0], 1.0))
    assert metric(lone.page, 'samples_total{fate="refused"}') == 1


def filled(field, number):
    def change(timed):
        setattr(timed.frame, field, np.full(len(getattr(timed.frame, field)) // 8, number).tobytes())

    return change


def agreeing(timed):
    timed.frame.totals = (-np.frombuffer(timed.frame.totals)).tobytes()


@pytest.mark.parametrize(
    "change",
    [
        *(filled(field, number) for field in ("messages", "totals") for number in (1e300, 1e100, np.nan)),
        lambda timed: setattr(timed.frame, "messages", b"short"),
        lambda timed: setattr(timed.frame, "round", 2**60),
        lambda timed: setattr(timed.frame, "round", 10**9),
        lambda timed: setattr(timed, "began", -1e300),
        lambda timed: setattr(timed, "sent", 1e300),
    ],
)
def test_a_wild_frame_leaves_no_trace(lone, change):
    with FakeMember(lone.address, "1") as fake:
        assert not fake.greet().refusal
        fake.echo(10, agreeing)
        fake.echo(1, change)
        fake.echo(20, agreeing)
    lone.reach(lone.status().round + 10)
    (answer,) = query(lone.address)
    assert np.abs(answer.decision - MODEL).max() < 0.1 and answer.round < 10**6
    assert np.abs(Checkpoints(lone.folder).latest()["learner.shared"]).max() < 1e6


def test_a_round_that_overflows_is_rolled_back(processes, tmp_path):
    tables = SCENARIO | {"network": {"size": 1, "wire": "float32"}}
    peer = processes.peer("--scenario", write_scenario(tmp_path, tables), "--learner", 0).ready()
    with Client(peer.address) as client:
        client.feed(Row([1e29, 0, 0], 1e29))
    wait_for(lambda: "was rolled back" in peer.output)
    assert teach([peer.address], 200, np.random.default_rng(0)) < 0.1 and "Traceback" not in peer.output
