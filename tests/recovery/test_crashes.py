"""Exact recovery: whatever is killed, the decisions are those of an undisturbed run."""

import json
import os
import signal

import pytest

from gossipopt import load_result, query
from gossipopt.learners import LEARNERS
from tests.support.chaos import KINDS, disturbed_run
from tests.support.peers import Processes, addresses, gossipopt, refusal, wait_for, write_scenario
from tests.support.protocol import synthetic
from tests.support.runs import assert_as_simulated
from tests.support.sweeps import sweep


@pytest.fixture(scope="module")
def durable_peers(tmp_path_factory):
    with Processes() as processes:
        yield processes.peers(3, state=tmp_path_factory.mktemp("state"))


@pytest.mark.xdist_group("chaos")
@pytest.mark.parametrize("algorithm", sweep(LEARNERS.names(), quick=["ad-ftgl"]))
def test_seeded_faults(processes, durable_peers, tmp_path, algorithm):
    seed = LEARNERS.names().index(algorithm)
    kinds = [KINDS[0], KINDS[1 + seed % (len(KINDS) - 1)]]
    assert disturbed_run(processes, durable_peers, tmp_path, algorithm, kinds, seed) <= 1e-9


def listing_after(out, rounds):
    def reached():
        listing = json.loads((out / "peers.json").read_text())
        return any(decision.round > rounds for decision in query(listing["addresses"][0])) and listing

    return wait_for(reached, f"round {rounds}")


def test_launched_peers_restart_and_a_killed_launcher_resumes(processes, tmp_path):
    tables = synthetic(2, 600, recovery={"checkpoint_every": 50})
    scenario, out = write_scenario(tmp_path, tables), tmp_path / "out"
    arguments = ["run", scenario, "--out", out, "--save-decisions"]
    orchestrator = processes.command(*arguments, "--pace", 0.01)
    os.kill(listing_after(out, 80)["process_ids"][1], signal.SIGKILL)
    listing_after(out, 260)
    orchestrator.kill()
    assert "--resume" in refusal(*arguments)
    write_scenario(tmp_path, tables | {"seed": 1})
    assert "another scenario" in refusal(*arguments, "--resume")
    write_scenario(tmp_path, tables)
    assert "going on from the checkpoint of round" in gossipopt(*arguments, "--resume").stderr
    assert_as_simulated(out, scenario)
    assert not (out / "gossipopt-state").exists()


@pytest.mark.slow
def test_a_torn_checkpoint_falls_back_and_few_are_kept(processes, tmp_path):
    peers, out = processes.peers(2, state=tmp_path), tmp_path / "out"
    scenario = write_scenario(
        tmp_path, synthetic(2, 800, recovery={"checkpoint_every": 50, "patience": 90.0})
    )
    options = ["--peers", addresses(peers), "--out", out, "--save-decisions", "--pace", 0.005]
    orchestrator = processes.command("run", scenario, *options)
    peers[1].reach(320)
    peers[1].kill()
    kept = sorted((tmp_path / "peer-1").glob("*.checkpoint"))
    assert 2 <= len(kept) <= 3
    kept[-1].write_bytes(kept[-1].read_bytes()[:-40])
    peers[1].start()
    assert orchestrator.wait() == 0, orchestrator.output
    assert f"{kept[-1]} is damaged" in peers[1].output
    assert f"checkpoint of round {int(kept[-2].name.split('.')[1])}" in orchestrator.output
    assert_as_simulated(out, scenario)


def test_a_full_disk_is_named_and_damages_nothing(processes, tmp_path):
    if not os.path.exists("/dev/full"):  # noqa: PTH110
        pytest.skip("needs /dev/full")
    (peer,), out = processes.peers(1, state=tmp_path), tmp_path / "out"
    scenario = write_scenario(tmp_path, synthetic(1, 400, recovery={"checkpoint_every": 100}))
    arguments = ["run", scenario, "--peers", peer.address, "--out", out, "--save-decisions"]
    orchestrator = processes.command(*arguments, "--pace", 0.01)
    state, run_id = tmp_path / "peer-0", wait_for(lambda: peer.status().run_id)
    (state / f".{run_id}.{300:012d}.checkpoint.partial").symlink_to("/dev/full")
    assert orchestrator.wait() == 1
    error = orchestrator.output.splitlines()[-1]
    assert peer.address in error and "No space left on device" in error and str(state) in error
    assert "No space left" in peer.status().error
    assert sorted(path.name for path in state.iterdir()) == [
        f"{run_id}.{n:012d}.checkpoint" for n in (100, 200)
    ]
    assert "checkpoint of round 200" in gossipopt(*arguments, "--resume").stderr
    assert_as_simulated(out, scenario)


@pytest.mark.slow
def test_waiting_has_a_limit_and_names_who_is_awaited(processes, tmp_path):
    peers = processes.peers(2, state=tmp_path)
    scenario = write_scenario(tmp_path, synthetic(2, 10**6, recovery={"patience": 3.0}))
    options = ["--peers", addresses(peers), "--out", tmp_path / "out", "--pace", 0.01]
    orchestrator = processes.command("run", scenario, *options)
    peers[0].reach(10)
    peers[1].process.send_signal(signal.SIGSTOP)
    wait_for(lambda: peers[0].status().waiting_for == [peers[1].address])
    assert orchestrator.wait() == 1
    assert peers[1].address in orchestrator.output.splitlines()[-1]
    assert load_result(tmp_path / "out").summary["rounds"] >= 5


def test_a_restarted_peer_answers_from_its_checkpoint_and_holds_its_folder(processes, tmp_path):
    (peer,) = processes.peers(1, state=tmp_path)
    gossipopt("run", write_scenario(tmp_path, synthetic(1)), "--peers", peer.address, cwd=tmp_path)
    before = query(peer.address)[0]
    peer.kill()
    peer.start()
    after = query(peer.ready().address)[0]
    assert (after.round, after.decision.tolist()) == (50, before.decision.tolist())
    twin = ["--listen", "127.0.0.1:0", "--state-dir", tmp_path / "peer-0"]
    assert "in use by another" in refusal(*twin, program="gossipopt-peer")
