"""A user's own peer.py and orchestrator.py, first on the path."""

import pytest

from tests.support.peers import gossipopt, write_scenario
from tests.support.protocol import synthetic


@pytest.fixture
def shadowed(tmp_path):
    for name in ("peer", "orchestrator"):
        (tmp_path / f"{name}.py").write_text("mine = True\n")
    write_scenario(tmp_path, synthetic(2))
    return {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path)}}


def test_the_commands_work_anyway(shadowed):
    assert "50 rounds" in gossipopt("run", "scenario.toml", "--processes", 1, **shadowed).stdout
    options = "--algorithms", "d-ogd", "--seeds", 2, "--jobs", 2
    assert "With d-ogd" in gossipopt("compare", "scenario.toml", *options, **shadowed).stdout


def test_python_says_so_if_the_name_is_taken(shadowed):
    script = (
        "import orchestrator, gossipopt\ntry: gossipopt.run\nexcept gossipopt.GossipoptError as e: print(e)"
    )
    assert (
        "orchestrator.py is imported in place of"
        in gossipopt("-c", script, program="python", **shadowed).stdout
    )
