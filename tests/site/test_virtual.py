"""Whole sites under seeded faults, in virtual time. benchmarks/virtual.py runs many more seeds."""

import os
import subprocess
import sys
from collections import Counter

import pytest

from gossipopt.errors import StorageError
from peer.live.run import LiveRun
from tests.support.data import ROOT
from tests.support.faults import FAULTS, Storm, Violation, replay
from tests.support.sweeps import sweep
from tests.support.virtual import VirtualSite


@pytest.mark.parametrize(
    "seeds", sweep([range(1), range(1, 11), range(11, 21), range(21, 31)], quick=1), ids=str
)
def test_the_invariants_outlast_seeded_faults(seeds):
    outcomes = [replay(seed) for seed in seeds]
    struck = sum((outcome.faults for outcome in outcomes), Counter())
    assert struck.total() == FAULTS * len(seeds) and (len(seeds) == 1 or struck.keys() == set(Storm.KINDS))
    wrong = {seed: outcome.wrong for seed, outcome in zip(seeds, outcomes, strict=True) if outcome.wrong}
    assert sum(map(len, wrong.values())) < 0.001 * sum(outcome.ok for outcome in outcomes), wrong


@pytest.mark.slow
def test_a_seed_replays_exactly():
    command = [sys.executable, "-m", "benchmarks.virtual", "--seed", "1"]
    first, second = (
        subprocess.run(
            command, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": salt}, capture_output=True, check=True
        )
        for salt in "12"
    )
    assert first.stdout == second.stdout and b"RMSE" in first.stdout


def test_links_rest_while_there_is_nothing_to_track_and_wake_with_a_reading(tmp_path):
    (site := VirtualSite(tmp_path)).run(2)
    for board in site.boards.values():
        board.muted = True
    site.run(4)
    link = site.boards["A"].node.mesh.connections["B"].link
    before = link.bytes_sent, link.connections
    site.run(4)
    assert 0 < link.bytes_sent - before[0] < 400 and link.connections == before[1]
    assert {answer.state for answer in site.score(site.boards["C"])} == {"stale"}
    for name in "ABD":
        site.boards[name].muted = False
    site.run(2)
    assert {answer.state for answer in site.score(site.boards["C"])} == {"ok"}


def test_a_broken_peer_is_found_out_and_the_seed_is_named(monkeypatch):
    monkeypatch.setattr(LiveRun, "_send", lambda *_: None)
    with pytest.raises(Violation, match=r"--seed 7"):
        replay(7)


def test_an_edit_is_confirmed_only_once_it_would_outlast_a_restart(tmp_path):
    (site := VirtualSite(tmp_path)).run(2)
    for board in site.boards.values():
        board.disk.full = True
    with pytest.raises(StorageError, match=r"No space left.*a restart may undo it"):
        site.boards["A"].edit(remove="D")
    site.run(1)
    assert all("No space left" in " ".join(site.boards[n].node.diagnostics.troubles()) for n in "ABC")
    for board in site.boards.values():
        board.disk.full = False
    site.run(1.5)
    for board in site.boards.values():
        assert "No space left" not in " ".join(board.node.diagnostics.troubles())
        board.kill(silently=True)
        board.start()
        assert not board.node.membership.description.has("D")
