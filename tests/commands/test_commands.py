"""Run folders, and the commands about scenarios."""

import csv
import json
import tomllib

import jsonschema
import numpy as np
import pytest
import yaml

from gossipopt import load
from gossipopt.problems import PROBLEMS
from gossipopt.scenarios.schema import scenario_schema
from orchestrator.commands.scenarios import init
from tests.support.data import CONFORMANCE, ROOT
from tests.support.peers import gossipopt, refusal, write_scenario
from tests.support.protocol import synthetic

HOSTILE = ["<script>alert(1)</script>", "=1+1", "[bold]x[/bold]", "a\x1b[2Jb"]


def test_the_run_folder_has_the_public_keys_and_is_never_overwritten_unasked(tmp_path):
    arguments = ["run", CONFORMANCE[0] / "scenario.toml", "--on", "sim", "--out", tmp_path]
    assert gossipopt(*arguments, "--save-decisions").stderr == ""
    summary, expected = (
        json.loads((tmp_path / "summary.json").read_text()),
        np.load(CONFORMANCE[0] / "expected.npz"),
    )
    np.testing.assert_allclose(np.load(tmp_path / "decisions.npy"), expected["decisions"], atol=1e-8)
    np.testing.assert_allclose(summary["regret"], expected["regret"], atol=1e-8)
    silent = summary["scenario"]["algorithm"]["block"]  # AD-FTGL has nothing to say in its first block
    assert summary["format"] == 1 and summary["communication_rounds"] == len(expected["decisions"]) - silent
    assert summary["bytes_sent"] > 0 and summary["rounds_per_second"] > 0 and summary["bound"] > 0
    assert {"theta", "block", "h"} <= summary["scenario"]["algorithm"].keys()

    (tmp_path / "notes.txt").write_text("mine")
    assert "--overwrite" in refusal(*arguments)
    gossipopt(*arguments, "--overwrite")
    assert (tmp_path / "notes.txt").read_text() == "mine" and not (tmp_path / "decisions.npy").exists()
    (tmp_path / "report.html").unlink()
    gossipopt("report", tmp_path)
    assert (tmp_path / "report.html").exists()


def test_check_prints_the_gap_the_parameters_and_the_bound(tmp_path):
    scenario = write_scenario(tmp_path, synthetic(64, 10**8, "ad-ftgl"))
    facts = json.loads(gossipopt("check", scenario, "--json").stdout)
    assert facts["spectral_gap"] == pytest.approx(np.sin(np.pi / 64) ** 2) and facts["bound"] > 0
    assert facts["parameters"]["block"] == 237
    assert ["block", "237"] in map(str.split, gossipopt("check", scenario, "--details").stdout.splitlines())


@pytest.mark.parametrize("kind", PROBLEMS.names())
def test_each_problem_has_a_commented_starter_that_loads(tmp_path, kind):
    init(kind, tmp_path / "starter.toml")
    text = (tmp_path / "starter.toml").read_text()
    assert text.startswith("# ") and tomllib.loads(text)["problem"]["kind"] == kind
    np.savez(tmp_path / "losses.npz", linear=np.ones((100, 4, 2)))  # a replay cannot do without a file
    assert load(tmp_path / "starter.toml", live=kind == "live").size >= 1


def test_init_keeps_a_file_that_exists(tmp_path):
    (tmp_path / "tracking.toml").write_text("mine")
    assert "exists" in refusal("init", cwd=tmp_path) and (tmp_path / "tracking.toml").read_text() == "mine"


def test_the_schema_takes_every_example_and_no_misspelling():
    validator = jsonschema.Draft202012Validator(json.loads(gossipopt("schema").stdout))
    validator.check_schema(scenario_schema())
    examples = [*(ROOT / "examples").glob("*.toml"), *(ROOT / "examples" / "public-data").glob("*.toml")]
    for path in [*examples, *(case / "scenario.toml" for case in CONFORMANCE)]:
        validator.validate(tomllib.loads(path.read_text()))
    for table in ("network", "problem", "algorithm"):
        scenario = synthetic(2)
        scenario[table]["misspelt"] = 1
        assert not validator.is_valid(scenario)


def test_shell_completion():
    asked = {"_GOSSIPOPT_COMPLETE": "complete_bash", "COMP_WORDS": "gossipopt qu", "COMP_CWORD": "1"}
    assert gossipopt(env=asked).stdout.split() == ["query"]


@pytest.mark.xdist_group("pool")
def test_hostile_names_stay_text_in_terminals_and_tables(pool, tmp_path):
    with (tmp_path / "nodes.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("name", "x", "y"), *((name, i, i % 2) for i, name in enumerate(HOSTILE))]
        )
    scenario = write_scenario(tmp_path, synthetic(4, network={"positions": "nodes.csv"}))
    commands = (
        ["run", scenario, "--peers", pool[0], "--out", tmp_path / "out", "--details"],
        ["query", pool[0]],
        ["status", pool[0]],
    )
    for command in commands:
        shown = gossipopt(*command).stdout
        assert all(name in shown for name in HOSTILE[:3]) and "\x1b" not in shown
    rows = csv.DictReader((tmp_path / "out" / "learners.csv").read_text().splitlines())
    assert [row["name"] for row in rows][:2] == [HOSTILE[0], "'=1+1"]


def test_the_committed_compose_file_is_the_commands_output():
    written = gossipopt("compose", "examples/compose/field.toml", cwd=ROOT).stdout
    assert written == (ROOT / "docker-compose.yml").read_text()
    services = yaml.safe_load(written)["services"]
    assert len(services) == 9 and all("healthcheck" in service for service in services.values())
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service["ports"])


def test_compose_keeps_an_odd_path_as_text(tmp_path):
    scenario = write_scenario(tmp_path, synthetic(2), "a: $HOME #'.toml")
    services = yaml.safe_load(gossipopt("compose", scenario, cwd=tmp_path).stdout)["services"]
    assert "/input/a: $$HOME #'.toml" in services["orchestrator"]["command"]
