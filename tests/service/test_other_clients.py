"""Clients that share no code with ours read a decision, with the commands of docs/rpc.md."""

import json
import os
import re
import shutil
import subprocess

import pytest

from gossipopt import query
from tests.support.data import ROOT
from tests.support.peers import BIN
from tests.support.protocol import synthetic
from tests.support.runs import run_on

PATH = f"{BIN}{os.pathsep}{os.environ['PATH']}"
COMMANDS = re.findall(r"^(?:grpcurl|buf curl) .*GetDecisions$", (ROOT / "docs" / "rpc.md").read_text(), re.M)


@pytest.mark.xdist_group("pool")
@pytest.mark.parametrize("program", ["grpcurl", "buf"])
def test_through_reflection_and_from_the_schemas_alone(pool, program):
    if program == "grpcurl" and not shutil.which(program):
        pytest.skip("needs grpcurl")
    run_on(pool, synthetic(1, 20))
    commands = [line.replace("127.0.0.1:7000", pool[0]) for line in COMMANDS if line.startswith(program)]
    assert commands
    for command in commands:
        answer = subprocess.check_output(
            command, shell=True, cwd=ROOT, env={"PATH": PATH, "HOME": os.environ["HOME"]}
        )
        (decision,) = json.loads(answer)["decisions"]
        assert (decision["round"], decision["decision"]) == ("20", query(pool[0])[0].decision.tolist())
