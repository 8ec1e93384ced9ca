"""Metrics, JSON logs and settings from the environment."""

import json
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from gossipopt import __version__
from tests.support.peers import addresses, free_address, gossipopt, wait_for, write_scenario
from tests.support.protocol import Driver, status_of, synthetic


def scrape(address):
    connection = HTTPConnection(address, timeout=30)
    connection.request("GET", "/metrics")
    families = text_string_to_metric_families(connection.getresponse().read().decode())
    return {
        (s.name.removeprefix("gossipopt_"), *s.labels.values()): s.value for f in families for s in f.samples
    }


def test_metrics_logs_and_environment(processes, tmp_path):
    of_peer, of_orchestrator = free_address(), free_address()
    settings = {"METRICS": of_peer, "JSON_LOGS": "1", "STATE_DIR": str(tmp_path / "state")}
    first = processes.peer(env={f"GOSSIPOPT_PEER_{name}": value for name, value in settings.items()})
    peers = [first, processes.peer().ready()]
    first.ready()
    scenario = write_scenario(tmp_path, synthetic(2, 10**6, recovery={"checkpoint_every": 10}))
    options = ["--peers", addresses(peers), "--metrics", of_orchestrator, "--json-logs", "--pace", 0.01]
    orchestrator = processes.command("run", scenario, *options, cwd=tmp_path)
    first.reach(30)
    with Driver(first.address) as intruder:
        assert status_of(intruder.claim) == "ALREADY_EXISTS"

    metrics = scrape(of_peer)
    assert metrics["round",] >= 30 and metrics["round_seconds_total",] > 0
    assert metrics["sent_bytes_total", "1"] >= 30 * 3 * 8 and metrics["wait_seconds_total", "1"] > 0
    assert metrics["reconnects_total", "1"] == 0 and metrics["refusals_total", "ALREADY_EXISTS"] == 1
    wait_for(lambda: scrape(of_orchestrator)["round",] >= 30)
    assert scrape(of_orchestrator)["sent_bytes_total", first.address] > 0
    assert list((tmp_path / "state").glob("*.checkpoint"))

    orchestrator.process.terminate()
    orchestrator.wait()
    for command in (first, orchestrator):
        entries = [json.loads(line) for line in command.output.splitlines()]
        assert entries and all({"time", "level", "message"} <= entry.keys() for entry in entries)


def test_version():
    for program in ("gossipopt", "gossipopt-peer"):
        assert gossipopt("--version", program=program).stdout == f"{program} {__version__}\n"
