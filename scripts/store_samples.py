"""Store what this release writes in tests/released/VERSION, which every later release must open."""

import subprocess
import sys
import tempfile
from pathlib import Path

from gossipopt import __version__, load_result
from gossipopt.learners import LEARNERS
from tests.support.peers import Processes, gossipopt, wait_for, write_scenario
from tests.support.protocol import synthetic

HOME = Path("tests/released") / __version__
FIELD = {"rounds": 20, "network": {"size": 3}, "problem": {"kind": "tracking"}}

if HOME.exists():
    sys.exit(f"{HOME} exists, and released samples never change")
HOME.mkdir()
subprocess.run(["buf", "build", "proto", "--exclude-source-info", "-o", HOME / "protocol.binpb"], check=True)
with tempfile.TemporaryDirectory() as scratch, Processes() as processes:
    scenario = write_scenario(scratch, FIELD)
    gossipopt("run", scenario, "--on", "sim", "--save-decisions", "--out", HOME / "finished")
    gossipopt("compare", scenario, "--algorithms", "d-ftgl,d-ogd", "--seeds", 2, "--out", HOME / "study")

    for algorithm in LEARNERS.names():
        scenario = write_scenario(
            scratch, FIELD | {"algorithm": {"name": algorithm}, "faults": {"loss": 0.1}}
        )
        peer = processes.peer("--state-dir", HOME / "peers" / algorithm).ready()
        gossipopt("run", scenario, "--peers", peer.address, cwd=scratch)

    scenario = write_scenario(HOME, synthetic(2, 200, "ad-ftgl", recovery={"checkpoint_every": 20}))
    out = HOME / "interrupted"
    orchestrator = processes.command("run", scenario, "--out", out, "--save-decisions", "--pace", 0.05)
    wait_for(lambda: list(out.glob("*/orchestrator/*060.checkpoint")))
    orchestrator.process.terminate()
    orchestrator.wait()
    assert not load_result(out).summary["complete"]
for made_again in [*HOME.rglob("report.html"), *HOME.rglob("peers.json")]:
    made_again.unlink()
