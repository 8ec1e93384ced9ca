"""Faults of orchestrated runs that were found beside those of live sites."""

import os

import pytest
import yaml

from orchestrator.running import run
from tests.support.peers import gossipopt, write_scenario
from tests.support.protocol import synthetic
from tests.support.relays import Relays
from tests.support.room import write_room


@pytest.mark.slow
def test_a_run_finishes_over_500_kbits_with_frames_of_a_megabyte(processes):
    scenario = synthetic(2, 1, dimension=125_000)
    with Relays(bytes_a_second=62_500) as relays:
        first, second = processes.peers(2)
        result = run(scenario, peers=[first.address, relays.before(second.address)])
    assert result.summary["complete"] and result.summary["recoveries"] == 0


def test_streamed_files_are_synced_before_each_checkpoint(tmp_path, monkeypatch):
    synced, sync = [], os.fsync

    def noting(handle):
        synced.append(os.path.basename(os.readlink(f"/proc/self/fd/{handle}")))  # noqa: PTH115, PTH119
        sync(handle)

    monkeypatch.setattr(os, "fsync", noting)
    tables = {"rounds": 30, "problem": {"kind": "tracking"}, "recovery": {"checkpoint_every": 10}}
    run(tables, out=tmp_path, processes=1, save_decisions=True)
    later = [at for at, name in enumerate(synced) if "checkpoint" in name][1:]
    assert len(later) == 3 and all(synced[at - 2 : at] == ["decisions.npy", "track.csv"] for at in later)


def test_composes_command_keeps_finished_results_and_a_lasting_error_stops(tmp_path):
    scenario = write_scenario(tmp_path, synthetic(1, 20))
    service = yaml.safe_load(gossipopt("compose", scenario).stdout)["services"]["orchestrator"]
    flags = [flag for flag in service["command"] if flag in ("--resume", "--overwrite")]
    gossipopt("run", scenario, "--out", tmp_path / "run", *flags)
    results = {path: path.stat().st_mtime_ns for path in (tmp_path / "run").iterdir()}
    assert "warning" not in gossipopt("run", scenario, "--out", tmp_path / "run", *flags).stderr
    write_scenario(tmp_path, synthetic(1, 30))
    assert "had another scenario" in gossipopt("run", scenario, "--out", tmp_path / "run", *flags).stderr
    assert results == {path: path.stat().st_mtime_ns for path in (tmp_path / "run").iterdir()}
    assert service["restart"] == "on-failure:5"


def test_compose_mounts_each_file_of_a_pattern(tmp_path):
    (tmp_path / "logs").mkdir()
    for name in "AB":
        (tmp_path / "logs" / f"{name}.csv").write_text("time,range\n0,3\n1,3\n")
    document = yaml.safe_load(gossipopt("compose", write_room(tmp_path, readings="logs/*.csv")).stdout)
    targets = {mount["target"] for mount in document["services"]["orchestrator"]["volumes"][1:]}
    assert targets >= {"/input/logs/A.csv", "/input/logs/B.csv"}
