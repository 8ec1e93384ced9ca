"""Install into new environments outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import tomli_w

from tests.support.data import CONFORMANCE, DATA, ROOT, WHICH_KERNEL, needs
from tests.support.peers import BIN, free_ports

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]
EXAMPLES = ROOT / "examples"
SCENARIOS = sorted(
    path.relative_to(EXAMPLES).as_posix() for path in EXAMPLES.rglob("*.toml") if path.stem != "pyproject"
)


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=cwd, env=clean())
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def clean():
    """No way back to the checkout, and bytecode kept, or each peer would compile numpy again."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "MAKE"))}


def install(folder, *requirements):
    call(BIN / "uv", "venv", "--python", sys.executable, "env", cwd=folder)
    call(BIN / "uv", "pip", "install", "--python", "env", *requirements, cwd=folder)
    return folder / "env" / "bin"


def assert_the_demo_runs(tools, folder):
    assert call(tools / "python", "-c", WHICH_KERNEL, cwd=folder).strip().endswith(".so")
    last = call(tools / "gossipopt", "demo", cwd=folder).splitlines()[-1]
    report = folder / last.removeprefix("Report: ")
    assert report.name == "report.html" and report.stat().st_size > 10**5
    summary = json.loads(report.with_name("summary.json").read_text())
    assert summary["peers"] == 8 and max(summary["rmse"]) < 0.3


@pytest.fixture(scope="module")
def lowest(tmp_path_factory):
    """The programs of a wheel and of the example plugin, beside the lowest declared versions."""
    folder = tmp_path_factory.mktemp("lowest")
    call(BIN / "uv", "build", "--wheel", "--out-dir", folder, ROOT, cwd=folder)
    # Naming pyproject.toml makes its dependencies direct ones, which are taken at their lowest.
    options = ["--resolution", "lowest-direct", "--only-binary", ":all:", "-r", ROOT / "pyproject.toml"]
    tools = install(folder, *folder.glob("*.whl"), *options)
    call(BIN / "uv", "pip", "install", "--python", "env", "--no-deps", EXAMPLES / "plugin", cwd=folder)
    return tools


def test_the_declared_floors_are_what_is_installed(lowest, tmp_path):
    listed = json.loads(
        call(BIN / "uv", "pip", "list", "--python", lowest / "python", "--format", "json", cwd=tmp_path)
    )
    versions = {package["name"]: package["version"].split(".") for package in listed}
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        name, floor = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
        series = floor.split(".")[:2]  # its first patch may be withdrawn, or have no wheel for this Python
        assert versions[name][: len(series)] == series, name


def test_from_a_wheel_with_the_lowest_declared_versions(lowest, tmp_path):
    assert_the_demo_runs(lowest, tmp_path)
    call(lowest / "gossipopt", "init", "regression", cwd=tmp_path)
    call(lowest / "gossipopt", "run", CONFORMANCE[0] / "scenario.toml", "--on", "sim", cwd=tmp_path)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_lowest_declared_versions_run_every_example(lowest, tmp_path, name):
    if name.startswith("public-data"):
        needs("the public data sets (set GOSSIPOPT_DATA to their folder)", DATA.exists())
    path = shutil.copytree(EXAMPLES, tmp_path / "examples") / name
    tables = tomllib.loads(path.read_text().replace("../../data", DATA.resolve().as_posix()))
    path.write_text(tomli_w.dumps(tables | {"rounds": 20}))
    call(lowest / "gossipopt", "run", path, "--on", "sim", "--out", "out", cwd=tmp_path)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["rounds"] == 20
    assert (tmp_path / "out" / "report.html").exists()


def test_the_lowest_declared_versions_run_the_example_programs(lowest, tmp_path):
    examples = shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("replay.npz"))
    call(lowest / "python", examples / "make_replay.py", cwd=tmp_path)
    assert (examples / "replay.npz").exists()
    walk = examples / "live" / "walk.py", "--seconds", 2, "--port", free_ports(4)[0]
    assert call(lowest / "python", *walk, cwd=tmp_path).count("sees it at") == 2


def test_it_resolves_beside_flower(tmp_path):
    (tmp_path / "flower.txt").write_text("flwr==1.42.0\n")
    pins = call(BIN / "uv", "pip", "compile", ROOT / "pyproject.toml", "flower.txt", cwd=tmp_path)
    assert "flwr==1.42.0" in pins and "grpcio-reflection==" in pins


def test_make_demo_in_a_fresh_clone(tmp_path):
    needs(
        "git, make and a checkout", shutil.which("git") and shutil.which("make") and (ROOT / ".git").exists()
    )
    call("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    assert "Report: " in call("make", "demo", f"PYTHON={sys.executable}", cwd=tmp_path / "clone")
    kernel = call(tmp_path / "clone/.venv/bin/python", "-c", WHICH_KERNEL, cwd=tmp_path).strip()
    assert kernel.startswith(str(tmp_path)) and kernel.endswith(".so")


def test_without_a_compiler_it_installs_and_warns(tmp_path, monkeypatch):
    needs("git and a checkout", shutil.which("git") and (ROOT / ".git").exists())
    call("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    monkeypatch.setenv("CC", "no-such-compiler")
    command = [install(tmp_path, tmp_path / "clone") / "python", "-c", WHICH_KERNEL]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=clean())
    assert done.stdout.strip().endswith("track.py") and "runs uncompiled" in done.stderr


def test_from_a_git_url(tmp_path):
    needs("git and a checkout", shutil.which("git") and (ROOT / ".git").exists())
    assert_the_demo_runs(install(tmp_path, f"git+{ROOT.as_uri()}"), tmp_path)
