"""What users can ask of a peer, and a peer's life from run to run."""

import json
import signal
import tomllib
from contextlib import ExitStack, aclosing

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from gossipopt import AsyncClient, Client, PeerError, load, query, simulate
from gossipopt.limits import MAX_WATCHERS
from gossipopt.rpc.transport import open_sync_channel
from gossipopt.v1 import query_pb2, query_pb2_grpc
from orchestrator.running import run
from tests.support.data import public_data
from tests.support.peers import free_address, gossipopt, refusal, wait_for, write_scenario
from tests.support.protocol import Driver, synthetic
from tests.support.runs import assert_as_simulated, run_on

pooled = pytest.mark.xdist_group("pool")


@pooled
def test_a_finished_run_is_still_answered_for(pool):
    run_on(pool, synthetic(4, 30), peers=2)
    played = simulate(synthetic(4, 31), save_decisions=True).decisions
    answers = [entry for peer in pool[:2] for entry in json.loads(gossipopt("query", peer, "--json").stdout)]
    assert sorted(entry["learner"] for entry in answers) == [0, 1, 2, 3]
    for entry in answers:
        assert entry["round"] == 30
        np.testing.assert_allclose(entry["decision"], played[30, entry["learner"]], atol=1e-12)
        np.testing.assert_allclose(entry["average"], played[:30, entry["learner"]].mean(axis=0), atol=1e-12)


@pooled
async def test_the_async_client_watches_rounds_pass(pool):
    with Driver(pool[0]) as driver:
        driver.begin()
        async with AsyncClient(pool[0]) as client, aclosing(client.watch()) as watch:
            for finished in range(3):
                assert (await anext(watch))[0].round == finished
                driver.ask(driver.ticks(finished))
            assert (await client.decisions())[0].round == (await client.status()).round == 3


@pooled
def test_query_watch_prints_a_line_as_rounds_pass(pool, processes):
    with Driver(pool[0]) as driver:
        driver.begin()
        watcher = processes.command("query", pool[0], "--watch", "--json", "--interval", 0)
        wait_for(lambda: watcher.output)
        driver.ask(driver.ticks(0, 7))
        wait_for(lambda: '"round": 7' in watcher.output)
    watcher.process.send_signal(signal.SIGINT)
    assert watcher.wait() == 130
    assert json.loads(watcher.output.splitlines()[0])[0]["round"] == 0


@pooled
def test_a_second_orchestrator_is_refused_until_the_first_is_done(pool):
    with Driver(pool[0]) as driver:
        driver.begin()
        with pytest.raises(PeerError, match="busy with another orchestrator"):
            run_on(pool, synthetic(1))
        assert driver.ask(driver.ticks(0)).HasField("report")
    assert run_on(pool, synthetic(1)).summary["complete"]


@pooled
def test_watchers_are_limited_and_stuck_ones_hold_no_round_up(pool):
    with Driver(pool[0], synthetic(1, 2000, dimension=20_000)) as driver, ExitStack() as stack:
        driver.begin()
        stub = query_pb2_grpc.QueryServiceStub(stack.enter_context(open_sync_channel(pool[0], None)))
        watchers = [stub.WatchDecisions(query_pb2.WatchDecisionsRequest()) for _ in range(MAX_WATCHERS)]
        for watcher in watchers:
            next(watcher)  # and nothing more is read
        with pytest.raises(grpc.RpcError, match="RESOURCE_EXHAUSTED"):
            next(stub.WatchDecisions(query_pb2.WatchDecisionsRequest()))
        for first in range(0, 200, 10):
            assert driver.ask(driver.ticks(first, 10)).report.first_round == first


@pooled
def test_status_shows_a_cluster_and_who_is_down(pool):
    run_on(pool, synthetic(2, 20))
    absent = free_address()
    rows = gossipopt("status", pool[0], pool[1], absent, status=1).stdout.splitlines()
    assert rows[1].split()[:4] == [pool[0], "finished", "d-ftgl", "20/20"]
    assert rows[3].split()[:2] == [absent, "down"]
    assert absent in refusal("query", absent)


def test_a_new_peer_is_healthy_and_idle_and_ends_cleanly_in_a_run(processes):
    peer = processes.peer().ready()
    with open_sync_channel(peer.address, None) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert answer.status == answer.SERVING and peer.status().phase == "idle" and query(peer.address) == []
    gossipopt("--check", "--listen", peer.address, program="gossipopt-peer")
    with Driver(peer.address) as driver, Client(peer.address) as client:
        driver.begin()
        watch = client.watch()
        next(watch)
        peer.process.terminate()
        assert peer.wait() == 0
    assert len(peer.output.splitlines()) == 2, peer.output
    assert peer.address in refusal("--check", "--listen", peer.address, program="gossipopt-peer")


@pytest.mark.slow
def test_a_dead_peer_ends_the_run_with_its_address_and_the_results_so_far(processes, tmp_path):
    peers, out = processes.peers(2), tmp_path / "out"
    scenario = write_scenario(tmp_path, synthetic(2, 10**6))
    listed = f"{peers[0].address},{peers[1].address}"
    orchestrator = processes.command("run", scenario, "--peers", listed, "--out", out, "--pace", 0.01)
    peers[1].reach(20)
    peers[1].kill()
    assert orchestrator.wait() == 1
    assert orchestrator.output.splitlines()[-1].startswith(f"error: {peers[1].address} is unreachable")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["rounds"] >= 15 and peers[1].address in summary["error"] and (out / "report.html").exists()
    assert run(synthetic(1), peers=[peers[0].address]).summary["complete"]


@pytest.mark.slow
def test_eight_processes_track_a_real_recording_and_answer_meanwhile(processes, tmp_path):
    room = public_data("uwb-room")
    files = {name: str(room / f"{name}.csv") for name in ("sensors", "readings", "truth")}
    tables = {"rounds": 1500, "problem": {"kind": "tracking", "tick": 0.02, **files}}
    orchestrator = processes.command("run", write_scenario(tmp_path, tables), "--out", tmp_path / "out")
    listing = wait_for(lambda: json.loads((tmp_path / "out" / "peers.json").read_text()))
    assert len(set(listing["process_ids"])) == 8
    wait_for(lambda: any(decision.round > 200 for decision in query(listing["addresses"][3])))
    orchestrator.process.send_signal(signal.SIGSTOP)  # so that the run cannot end before a slow query
    (answer,) = json.loads(gossipopt("query", listing["addresses"][3], "--json").stdout)
    orchestrator.process.send_signal(signal.SIGCONT)
    assert orchestrator.wait() == 0, orchestrator.output
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert max(summary["rmse"]) <= 0.30 and answer["round"] < summary["rounds"]
    truth = load(tables).problem.truth(answer["round"], answer["round"] + 1)[0]
    assert np.linalg.norm(answer["decision"][:2] - truth) < 1.0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uwb-rig-far", "wifi-office-5"])
def test_a_hard_site_runs_on_peers_as_simulated_and_answers_say_their_worth(name, processes, tmp_path):
    folder, out = public_data(f"sites/{name}"), tmp_path / "out"
    problem = tomllib.loads((folder / "scenario.toml").read_text())["problem"]
    problem |= {table: str(folder / problem[table]) for table in ("sensors", "readings", "truth")}
    # test_sites.py simulates the whole of it.
    scenario = write_scenario(tmp_path, {"rounds": 800, "problem": problem})
    experiment = load(scenario)  # beforehand, as the run could end meanwhile
    orchestrator = processes.command("run", scenario, "--out", out, "--save-decisions")
    listing = wait_for(lambda: json.loads((out / "peers.json").read_text()))
    address = listing["addresses"][1]
    assert len(set(listing["process_ids"])) == experiment.size
    wait_for(lambda: any(decision.round > 50 for decision in query(address)))
    orchestrator.process.send_signal(signal.SIGSTOP)  # so that the run cannot end before a slow query
    header, row = gossipopt("query", address).stdout.splitlines()
    (answer,) = json.loads(gossipopt("query", address, "--json").stdout)
    orchestrator.process.send_signal(signal.SIGCONT)
    assert header.split()[2:] == ["decision", "deviation", "state", "age", "time"] and " s " in row
    assert answer["state"] in ("ok", "weak", "stale") and answer["age"] >= 0 and answer["deviation"] > 0
    assert answer["position"] == answer["decision"] and answer["round"] < experiment.rounds
    assert orchestrator.wait() == 0, orchestrator.output
    assert_as_simulated(out, experiment, tolerance=0)
