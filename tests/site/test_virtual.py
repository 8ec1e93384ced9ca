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
from tests.support.virtual import VirtualSite


@pytest.mark.parametrize(
    "seeds",
    [range(3), *(pytest.param(range(n, n + 10), marks=pytest.mark.slow) for n in (3, 13, 23))],
    ids=str,
)
def test_the_invariants_outlast_seeded_faults(seeds):
    outcomes = [replay(seed) for seed in seeds]
    struck = sum((outcome.faults for outcome in outcomes), Counter())
    assert struck.total() == FAULTS * len(seeds) and len(struck) >= len(Storm.KINDS) - 2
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
