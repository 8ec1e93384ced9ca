"""Time differences, often and seldom."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.tracking_baseline import Baseline
from benchmarks.tracking_fields import tdoa_field
from benchmarks.tracking_runs import PINGED_SITES, after_pings, follow, site
from gossipopt import InputError, load
from tests.support.data import DATA, public_data
from tests.support.sweeps import sweep
from tests.tracking.fields import ROOM, record, simulated, stroll

SENSORS = np.vstack([ROOM, [[4, -1], [4, 7]]])


def differences(other=lambda sensor: 0, **keys):
    tables = record(**{"sensors": SENSORS} | keys)
    size = len(tables.sensors)
    others = np.array([other(sensor) for sensor in range(size)])
    ranges = tables.readings["range"].to_numpy().reshape(-1, size)
    readings = tables.readings.drop("range").with_columns(
        other=np.tile([f"s{each}" for each in others], len(ranges)), tdoa=(ranges - ranges[:, others]).ravel()
    )
    return replace(tables, readings=readings.filter(pl.col("sensor") != pl.col("other")))


@pytest.mark.parametrize("name", PINGED_SITES)
@pytest.mark.slow
def test_public_pings_are_placed_nearly_as_well_as_by_a_tuned_central_filter(name):
    public_data(f"sites/{name}")
    assert max(after_pings(site(DATA, name), [1, 2]).values()) <= 1.5 * PINGED_SITES[name]


@pytest.mark.parametrize(
    ("name", "pinged", "always"), [("hydrophones", 5.73, 10.07), ("aircraft", 61.6, 298)]
)
@pytest.mark.slow
def test_public_pings_are_hardly_worse_than_in_the_second_release(name, pinged, always):
    public_data(f"sites/{name}")
    assert after_pings(site(DATA, name), [1])[1] <= 1.1 * pinged
    assert follow(site(DATA, name)).worst <= 1.1 * always


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        *(2, 3, 4),
        pytest.param(1, marks=pytest.mark.xfail(reason="1.8 times: outliers among few readings")),
    ],
)
def test_simulated_fields_come_near_the_tuned_central_filter(seed):
    track = follow(tdoa_field(seed))
    assert track.worst <= 1.25 * Baseline(track.problem).robust() and track.coverage > 0.85


@pytest.mark.parametrize(
    "other", [lambda _: 0, lambda sensor: (sensor + 1) % 6], ids=["one other", "a chain"]
)
@pytest.mark.parametrize("topology", sweep(["complete", "ring"], quick=1))
def test_any_pairs_do_on_any_graph(tmp_path, other, topology):
    track = follow(differences(other).scenario(tmp_path), network={"topology": topology})
    assert track.worst < 0.1 and track.coverage > 0.85 and track.problem.warnings == []


def test_their_sensors_are_all_linked_unless_the_scenario_says_otherwise():
    assert len(load(simulated(6, reading="tdoa")).network.edges) == 15
    assert (
        len(load(simulated(6, reading="tdoa") | {"network": {"size": 6, "topology": "ring"}}).network.edges)
        == 6
    )


def test_times_need_the_signals_speed(tmp_path):
    tables = differences(seconds=1)
    timed = tables.readings.with_columns(tdoa_ns=pl.col("tdoa") / 0.3).drop("tdoa")
    expected = load(tables.scenario(tmp_path)).problem.losses(0, 10).values
    with pytest.raises(InputError, match="is in ns; set signal_speed"):
        load(replace(tables, readings=timed).scenario(tmp_path))
    converted = load(replace(tables, readings=timed).scenario(tmp_path, signal_speed=3e8)).problem
    np.testing.assert_allclose(converted.losses(0, 10).values, expected)


def test_the_wrong_sign_is_named(tmp_path):
    tables = differences()
    swapped = replace(tables, readings=tables.readings.with_columns(-pl.col("tdoa")))
    assert "swap the two" in load(swapped.scenario(tmp_path)).warnings[0]


def test_sensors_on_a_line_do_not_claim_a_side(tmp_path):
    line = np.column_stack([np.arange(0, 10, 2), np.zeros(5)])
    track = follow(differences(sensors=line, path=stroll).scenario(tmp_path))
    assert track.share("ok") < 0.05 and "one line" in track.problem.warnings[0]
