"""The paper's algorithms play what they played in release 0.2.0, bit for bit.

Both sources run here, since rounding differs between processors and between versions of numpy.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.data import ROOT
from tests.support.history import checked_out

pytestmark = pytest.mark.slow

PROJECTION_FREE = {"pf-ad-ftgl": {"block": 8}, "d-bocg": {"block": 8}}
ALGORITHMS = {"ad-ftgl": {}, "d-ftgl": {}, "d-ftrl": {}, "d-ogd": {}, **PROJECTION_FREE}
STRONGLY_CONVEX, LINEAR = {"kind": "synthetic"}, {"kind": "synthetic", "curvature": 0.0}
SCENARIOS = {
    "ball": {"problem": STRONGLY_CONVEX},
    "box off the origin": {"problem": STRONGLY_CONVEX, "set": {"kind": "box", "low": 0.01, "high": 2.0}},
    "simplex, star": {"problem": LINEAR, "set": {"kind": "simplex"}, "network": {"topology": "star"}},
    "l1-ball, float32": {"problem": LINEAR, "set": {"kind": "l1-ball"}, "network": {"wire": "float32"}},
    "trace-ball, one learner": {"problem": LINEAR, "set": {"kind": "trace-ball"}, "network": {"size": 1}},
    "lost messages": {"problem": STRONGLY_CONVEX, "faults": {"loss": 0.2}},
    "late losses": {"problem": STRONGLY_CONVEX, "feedback": {"delay": 3, "distribution": "uniform"}},
    "logistic": {"problem": {"kind": "classification"}, "network": {"topology": "grid", "size": 9}},
    "lower bound": {"problem": {"kind": "lower-bound"}},
    "flows": {"problem": {"kind": "routing"}},
}
CASES = {
    f"{name}, {scenario}": tables | {"rounds": 200, "algorithm": {"name": name, **keys}}
    for scenario, tables in SCENARIOS.items()
    for name, keys in (PROJECTION_FREE if scenario == "flows" else ALGORITHMS).items()
}
PLAY = """
import pickle, sys
import gossipopt

cases = pickle.load(sys.stdin.buffer)
played = {name: gossipopt.simulate(tables, save_decisions=True).decisions for name, tables in cases.items()}
pickle.dump((gossipopt.__file__, played), sys.stdout.buffer)
"""


def played_by(source):
    command = [sys.executable, "-c", PLAY]
    done = subprocess.run(command, input=pickle.dumps(CASES), stdout=subprocess.PIPE, cwd=source, check=True)
    imported, played = pickle.loads(done.stdout)
    assert Path(imported).samefile(source / "gossipopt" / "__init__.py")
    return played


def test_the_decisions_have_the_same_bits(tmp_path):
    released, present = played_by(checked_out("0.2.0", tmp_path, "gossipopt").parent), played_by(ROOT)
    assert [case for case in CASES if not np.ptp(released[case], axis=0).any()] == [], "they never moved"
    assert [case for case in CASES if present[case].tobytes() != released[case].tobytes()] == []
