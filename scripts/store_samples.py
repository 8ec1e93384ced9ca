"""Store what this release writes in tests/released/VERSION, which every later release must open."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from gossipopt import Client, Reading, __version__
from gossipopt.learners import LEARNERS
from gossipopt.storage.checkpoints import Checkpoints
from tests.learning.rows import messages
from tests.support.peers import Command, Processes, gossipopt, wait_for, write_scenario
from tests.support.protocol import synthetic
from tests.support.room import write_room

FIELD = {"rounds": 20, "network": {"size": 3}, "problem": {"kind": "tracking"}}
RECOVERY = {"checkpoint_every": 20}
MESSAGES = {
    "kind": "classification",
    "file": "rows.csv",
    "label": "label",
    "text": ["message"],
    "buckets": 512,
}
KILLED = {
    "targets": FIELD | {"rounds": 100, "problem": {"kind": "tracking", "targets": 2}},
    "text": {"rounds": 100, "network": {"size": 2}, "problem": MESSAGES},
    "compressed": synthetic(
        3, 100, "push-sum", network={"size": 3, "directed": True, "wire": "top-k"}, feedback={"delay": 3}
    ),
}


def finished_runs(home: Path, scratch: Path, processes: Processes) -> None:
    scenario = write_scenario(scratch, FIELD)
    gossipopt("run", scenario, "--on", "sim", "--save-decisions", "--out", home / "finished")
    gossipopt("compare", scenario, "--algorithms", "d-ftgl,d-ogd", "--seeds", 2, "--out", home / "study")
    for algorithm in LEARNERS.names():
        scenario = write_scenario(
            scratch, FIELD | {"algorithm": {"name": algorithm}, "faults": {"loss": 0.1}}
        )
        peer = processes.peer("--state-dir", home / "peers" / algorithm).ready()
        gossipopt("run", scenario, "--peers", peer.address, cwd=scratch)


def unfinished_runs(home: Path, processes: Processes) -> None:
    def begun(scenario: Path, out: Path, *options: object) -> Command:
        orchestrator = processes.command("run", scenario, "--out", out, "--pace", 0.1, *options)
        checkpoints = Checkpoints(out / "gossipopt-state" / "orchestrator")
        wait_for(lambda: any(rounds == 60 for _, rounds in checkpoints.listing()))
        return orchestrator

    scenario = write_scenario(home, synthetic(2, 200, "ad-ftgl", recovery=RECOVERY))
    orchestrator = begun(scenario, home / "interrupted", "--save-decisions")
    orchestrator.process.terminate()
    orchestrator.wait()
    for name, tables in KILLED.items():
        (folder := home / "killed" / name).mkdir(parents=True)
        if name == "text":
            pl.DataFrame(messages(200)).write_csv(folder / "rows.csv")
        begun(
            write_scenario(folder, tables | {"recovery": RECOVERY}), folder / "out", "--processes", 1
        ).kill()


def model(home: Path, scratch: Path) -> None:
    text = home / "killed" / "text"
    gossipopt("run", text / "scenario.toml", "--on", "sim", "--out", scratch / "learnt")
    (home / "model").mkdir()
    shutil.copy(scratch / "learnt" / "model.json", home / "model")
    (home / "model" / "predicted.csv").write_text(
        gossipopt("predict", home / "model", text / "rows.csv").stdout
    )


def live_peer(home: Path, processes: Processes) -> None:
    """It has no neighbours' addresses, so a test that starts it dials nobody."""
    scenario = write_room(home / "live")
    peer = processes.peer("--scenario", scenario, "--learner", "A", "--state-dir", home / "live" / "state")
    with Client(peer.ready().address) as client:
        client.move("C", (9, 9))
        wait_for(lambda: client.feed(Reading("range", 3.0)).round > 30)
    peer.process.terminate()
    peer.wait()


def main() -> None:
    if (released := Path("tests/released") / __version__).exists():
        sys.exit(f"{released} exists, and released samples never change")
    with tempfile.TemporaryDirectory() as folder:
        (home := Path(folder) / "samples").mkdir()
        protocol = home / "protocol.binpb"
        subprocess.run(["buf", "build", "proto", "--exclude-source-info", "-o", protocol], check=True)
        with Processes() as processes:
            finished_runs(home, Path(folder), processes)
            unfinished_runs(home, processes)
            model(home, Path(folder))
            live_peer(home, processes)
        shutil.copytree(home, released, ignore=shutil.ignore_patterns("report.html", "peers.json", ".*"))


if __name__ == "__main__":
    main()
