"""A run that stands still says which sensor it waits for."""

import asyncio
from itertools import count

import pytest

from gossipopt import PeerError
from gossipopt.rpc.answers import LinkStatus, Status
from orchestrator.conducting import stalls
from orchestrator.launch import Cluster

ADDRESSES = ["127.0.0.1:700", "127.0.0.1:7001"]


def status(round_index, links=()):
    return Status("running", "", "", "tracker", round_index, 0, 2, 1, [], list(links), "")


def watch(monkeypatch, answer, launched=True):
    async def ask(_, address):
        return answer(address)

    monkeypatch.setattr(stalls, "_status", ask)
    monkeypatch.setattr(stalls, "LOOK_SECONDS", 0.001)
    cluster = Cluster(ADDRESSES, names=["door", "desk"])
    cluster.restarts_peers = launched
    with pytest.raises(PeerError) as ending:
        asyncio.run(stalls.watch_for_stalls(cluster, lambda: 0, patience=0.008))
    return str(ending.value)


@pytest.mark.parametrize(("launched", "name"), [(True, "desk"), (False, "desk at 127.0.0.1:7001")])
def test_a_silent_sensor_is_named(monkeypatch, caplog, launched, name):
    answers = {ADDRESSES[0]: status(3), ADDRESSES[1]: PeerError(f"{ADDRESSES[1]} does not answer")}
    assert watch(monkeypatch, answers.get, launched) == f"no progress for 0.008 s: {name} does not answer"
    assert caplog.messages == [f"the run stands still: {name} does not answer"]


def test_a_broken_link_is_named_by_its_ends(monkeypatch):
    answers = {
        ADDRESSES[0]: status(3, [LinkStatus(1, ADDRESSES[1], False, True, "")]),
        ADDRESSES[1]: status(3),
    }
    assert watch(monkeypatch, answers.get).endswith(": door waits for desk, whose link is down")


def test_slow_rounds_draw_no_warning(monkeypatch, caplog):
    rounds = count()

    def answer(_):
        if (reached := next(rounds)) > 20:
            raise PeerError("seen enough")
        return status(reached)

    assert watch(monkeypatch, answer) == "seen enough" and not caplog.messages
