"""One source, which runs compiled or not, and is never run stale."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gossipopt import compiling, simulate
from gossipopt.learners.tracker.kernel import track
from tests.support.data import ROOT, needs
from tests.support.sweeps import sweep
from tests.tracking.fields import simulated

PLAY = """
import json, sys, numpy, gossipopt
from gossipopt.learners.tracker.kernel import track
assert track.__file__.endswith(".py")
result = gossipopt.simulate(json.loads(sys.argv[1]), save_decisions=True)
numpy.savez(sys.argv[2], decisions=result.decisions, deviations=result.track["deviation"].to_numpy())
"""
ASK = """
import compiling, kernel
kernel.__path__ = compiling.search_path(compiling.ROOT / "kernel")
from kernel import sums
print(sums.twice(2.0), not sums.__file__.endswith(".py"))
"""


def python(*arguments, **environment):
    command = [sys.executable, "-c", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


def test_the_kernel_is_compiled():
    needs("a C compiler", shutil.which("cc"))
    assert track.__file__.startswith(str(compiling.binaries_of(compiling.KERNEL)))


FIELDS = {
    "far, on a ring": simulated(4, 60, outliers=0.1, roam=6.0, dimension=3)
    | {"network": {"size": 4, "topology": "ring"}},
    "pings": simulated(5, 60, reading="tdoa", period=12, tick=0.5, speed=0.05),
    "targets": simulated(3, 70, targets=2, stay=2.0, tick=0.1, reading="rssi"),
    "an area": simulated(3, 40, reading="bearing", area=[[4, 4], [6, 6]]),
    "an offset": simulated(6, 40, bias=150.0),
    "nonsense": simulated(3, 30, noise=1e12, tick=1e6),
}


@pytest.mark.parametrize("field", sweep(FIELDS, quick=["far, on a ring", "targets"]))
def test_the_source_gives_the_same_bits_uncompiled(field, tmp_path):
    scenario = FIELDS[field]
    python(PLAY, json.dumps(scenario), tmp_path / "played", **{compiling.SWITCH: "1"})
    played, compiled = np.load(tmp_path / "played.npz"), simulate(scenario, save_decisions=True)
    np.testing.assert_array_equal(played["decisions"], compiled.decisions)
    np.testing.assert_array_equal(played["deviations"], compiled.track["deviation"].to_numpy())


@pytest.mark.slow
def test_an_edit_is_compiled_again_and_without_a_compiler_runs_as_it_is(tmp_path):
    needs("a C compiler", shutil.which("cc"))
    for folder in ("tools", "kernel"):
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "gossipopt" / "compiling.py", tmp_path / "tools")
    for name in ("pyproject.toml", "kernel/__init__.py"):
        (tmp_path / name).touch()
    (tmp_path / "kernel/sums.pxd").write_text("cpdef double twice(double number)\n")

    def ask(factor, **environment):
        (tmp_path / "kernel/sums.py").write_text(f"def twice(number):\n    return {factor} * number\n")
        done = python(
            ASK, PYTHONPATH=f"{tmp_path}:{tmp_path / 'tools'}", PYTHONDONTWRITEBYTECODE="1", **environment
        )
        return done.stdout.split(), done.stderr

    assert ask(2)[0] == ["4.0", "True"] and ask(2) == (["4.0", "True"], "")
    answer, warning = ask(3, CC="no-such-compiler")
    assert (
        answer == ["6.0", "False"] and "runs uncompiled" in warning and "install no-such-compiler" in warning
    )
    assert ask(3)[0] == ["6.0", "True"] and len(list((tmp_path / "kernel/compiled").iterdir())) == 1
