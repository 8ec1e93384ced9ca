"""Files as their authors saved them, and the small inputs that release 0.1.0 got wrong."""

import re

import numpy as np
import pytest

from benchmarks.examples import example
from benchmarks.tracking_runs import site
from gossipopt import InputError, simulate
from tests.support.data import DATA, public_data


@pytest.mark.parametrize("name", ["ble-angles", "uwb-rig-blocked", "wifi-lab", "wifi-office-3"])
def test_a_published_folder_gives_the_track_of_its_converted_twin(name):
    public_data(f"as-published/{name}")
    published, twin = simulate(example(f"public-data/{name}", DATA)).track, simulate(site(DATA, name))
    scored = twin.track[len(twin.track) // 10 :]
    shift = (
        published["time"][0] - twin.track["time"][0] if name == "uwb-rig-blocked" else 0
    )  # its twin starts at 0
    gaps = [
        np.interp(scored["time"] + shift, published["time"], published[axis]) - scored[axis].to_numpy()
        for axis in "xy"
    ]
    assert np.sqrt(np.mean(np.hypot(*gaps) ** 2)) < twin.metric("rmse")[0]


def outcome(name):
    return simulate(public_data(f"../inputs/{name}") / "scenario.toml")


@pytest.mark.parametrize(
    ("name", "rmse", "warning"),
    [
        ("anchors-on-one-wall", None, "lie on one line.*stays on the line"),
        ("antenna-delay", 0.15, "."),
        ("ceiling-level", 0.07, None),
        ("compass-bearings", None, "do not meet.*as on a compass"),
        ("ffff-all-blackout", 33, "left out 120 range readings of 65535"),
        ("millis-uptime", None, "100 s apart.*time_unit = 'ms'"),
        ("mis-surveyed", None, "do not fit the sensors' positions: 'C'"),
        ("one-metre-gizmo", 0.15, None),
        ("range-m-sensors-ft", 0.17, None),
        ("rostopic-csv", 0.05, None),
        ("rssi-hot-scanner", 1.0, "the rssi of 'C'"),
        ("two-tags", 0.05, "taken for 'T1'"),
        ("wide-table", 0.05, None),
    ],
)
def test_recorded_inputs(name, rmse, warning):
    result = outcome(name)
    assert rmse is None or result.metric("rmse").max() < rmse
    assert [bool(re.search(warning or "$^", text)) for text in result.summary["warnings"]] == [True] * bool(
        warning
    )
    assert result.track["target"].n_unique() == 1 + (name == "two-tags")


@pytest.mark.parametrize(
    ("name", "message"), [("json-lines", "is JSON.*a table is needed"), ("lec-log", "one row per reading")]
)
def test_refused_inputs(name, message):
    with pytest.raises(InputError, match=message):
        outcome(name)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"), [("adjlist-regular", 8, 20), ("decentralizepy-edges", 5, 5)]
)
def test_graph_inputs(name, nodes, edges):
    summary = outcome(name).summary
    assert (summary["learners"], summary["derived"]["edges"]) == (nodes, edges)
