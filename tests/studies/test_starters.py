"""The starters of the paper's problems run as their comments say."""

import re
import shlex
import tomllib
from importlib.resources import files
from textwrap import dedent

import pytest

from gossipopt import simulate


def starter(kind):
    return (files("orchestrator") / "starters" / f"{kind}.toml").read_text("utf-8")


@pytest.mark.parametrize("kind", ["synthetic", "lower-bound", "callback", "replay"])
def test_it_runs_within_its_bound(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^#\s+(python -c .*)", starter(kind), re.MULTILINE):
        exec(shlex.split(command)[2], {})
    result = simulate(tomllib.loads(starter(kind)))
    assert result.regret.max() <= result.bound and not result.summary["warnings"]


def test_the_adversary_in_the_callback_starters_comment_runs(tmp_path):
    source = re.search(r"^#\s+def .*\n.*", starter("callback"), re.MULTILINE).group()
    (tmp_path / "adversary.py").write_text(dedent(re.sub("^#", "", source, flags=re.MULTILINE)))
    tables = tomllib.loads(starter("callback"))
    tables["problem"]["function"] = str(tmp_path / "adversary.py")
    assert simulate(tables).regret.any()
