"""The tracker against a central Kalman filter that is tuned on the truth, and under hardship."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.tracking_baseline import Baseline
from benchmarks.tracking_runs import Tables, follow
from tests.support.sweeps import sweep
from tests.tracking.fields import ROOM, record, simulated, stroll


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return follow(record().scenario(tmp_path_factory.mktemp("room")))


@pytest.mark.parametrize(
    "scenario",
    sweep(
        [
            simulated(4, 600, field=5.0, speed=0.3, noise=0.05, bias=0.1, tick=0.05),
            simulated(8, 600, field=50.0, speed=15.0, noise=0.2, bias=0.4),
            simulated(12, 600, field=500.0, speed=2.0, noise=1.0, bias=2.0, tick=0.1, layout="grid"),
            simulated(8, 600, dimension=3, bias=0.15),
        ],
        quick=1,
    ),
    ids=["desk", "fast", "farm", "3-D"],
)
def test_a_ring_beats_the_central_filter_on_biased_fields(scenario):
    track = follow(scenario, network=scenario["network"] | {"topology": "ring"})
    assert track.worst <= Baseline(track.problem).plain()
    assert track.coverage > 0.75


@pytest.mark.parametrize("keys", [{"reading": "bearing"}, {"reading": "rssi", "tick": 0.1, "speed": 0.3}])
def test_other_readings_come_near_the_central_filter(keys):
    track = follow(simulated(6, 600, **keys))
    assert track.worst <= 1.4 * Baseline(track.problem).plain()


def test_the_ellipse_is_neither_too_small_nor_too_large(tmp_path):
    assert 0.85 < follow(record(seconds=600).scenario(tmp_path)).coverage < 0.995


def test_range_bias_and_scale_are_learnt(tmp_path):
    track = follow(record(bias=0.3, scale=1.05).scenario(tmp_path))
    assert track.worst < 0.5 * Baseline(track.problem).plain()


def test_gross_outliers_cost_little(undisturbed, tmp_path):
    assert follow(record().with_outliers(0.05).scenario(tmp_path)).worst <= 1.25 * undisturbed.worst


def test_absurd_readings_cost_little(undisturbed, tmp_path):
    tables = record()
    spoilt = pl.when(pl.int_range(pl.len()) % 101 == 0).then(1e30).otherwise("range")
    tables = replace(tables, readings=tables.readings.with_columns(range=spoilt))
    assert follow(tables.scenario(tmp_path)).worst <= 1.25 * undisturbed.worst


def test_a_long_silence_is_sat_out_in_the_field(tmp_path):
    track = follow(record(seconds=130).with_silence(20, 120).scenario(tmp_path))
    assert track.straying(slice(200, 1200)) < 0.5
    assert track.errors[1200] > 1 and track.errors[1230:].max() < 0.25


def test_a_sensor_may_fall_silent(undisturbed, tmp_path):
    tables = record()
    tables = replace(
        tables, readings=tables.readings.filter((pl.col("sensor") != "s0") | (pl.col("time") < 9))
    )
    assert follow(tables.scenario(tmp_path)).worst < 2 * undisturbed.worst


@pytest.mark.parametrize("offset", [(20, 5), (-12, -14), (0, 16)])
def test_a_target_far_outside_the_sensors_is_found(offset, tmp_path):
    track = follow(record(lambda times: stroll(times) + offset, seconds=15).scenario(tmp_path))
    assert track.errors[0] > 12 and track.errors[40:].max() < 1


def test_a_target_that_jumps_is_regained(tmp_path):
    def kidnapped(times):
        return np.where(times[:, None] < 20, [1.0, 1.0], [7.0, 5.0])

    assert follow(record(kidnapped, seconds=30).scenario(tmp_path)).errors[215:].max() < 0.5


@pytest.mark.parametrize(
    "at_rest",
    [0.05, *(pytest.param(most, marks=pytest.mark.xfail(reason="it is 0.047")) for most in (0.04, 0.03))],
)
def test_a_target_that_creeps_off_after_a_rest_is_followed(at_rest, tmp_path):
    def creeping(times):
        return np.array([2.0, 2.0]) + 0.03 * np.maximum(times - 40, 0)[:, None]

    errors = follow(record(creeping, seconds=90).scenario(tmp_path)).errors
    assert errors[300:400].max() < at_rest and errors[400:].max() < 0.12


def test_coplanar_sensors_invent_no_height(tmp_path):
    def below(times):
        return np.column_stack([stroll(times), np.full(len(times), 1.5)])

    ceiling = np.column_stack([ROOM, [2.5, 2.51, 2.5, 2.49]])
    track = follow(record(below, ceiling).scenario(tmp_path))
    assert np.abs(track.decisions[1:, :, 2] - 2.5).max() < 1e-9 and track.worst < 0.1


def test_uneven_sensors_see_height():
    track = follow(simulated(dimension=3, noise=0.03))
    heights = track.problem.path(100, 400)[:, 2]
    assert np.abs(track.decisions[100:, 0, 2] - heights).mean() < 0.1 * np.ptp(heights)


def test_origin_epoch_and_unit_change_nothing(undisturbed, tmp_path):
    tables = record()
    moved = follow(tables.moved(5e6).delayed(1.7e9).scenario(tmp_path))
    np.testing.assert_allclose(moved.decisions - 5e6, undisturbed.decisions, atol=1e-5)
    lengths = pl.selectors.by_name("x", "y", "range", require_all=False) * 1000
    frames = (frame.with_columns(lengths) for frame in (tables.sensors, tables.readings, tables.truth))
    millimetres = follow(Tables(*frames, tables.tick).scenario(tmp_path))
    np.testing.assert_allclose(millimetres.decisions / 1000, undisturbed.decisions, atol=1e-7)


def test_lost_messages_and_a_dead_sensor_cost_little():
    scenario = simulated(rounds=600, bias=0.15)
    usual = follow(scenario).worst
    assert follow(scenario, faults={"loss": 0.2}).worst < 1.3 * usual
    assert follow(scenario, faults={"dead": [{"learners": [0]}]}).rmse[1:].max() < 2 * usual


def test_momentum_survives_lost_messages_on_a_long_ring():
    assert (
        follow(simulated(32, 300), network={"size": 32, "topology": "ring"}, faults={"loss": 0.2})
        .errors[100:]
        .max()
        < 0.6
    )


@pytest.mark.parametrize("topology", ["star", "grid", "path", "expander"])
def test_other_graphs_track_with_sensors_in_turn(topology):
    scenario = simulated(12, 250, period=12, tick=0.005)
    assert follow(scenario, network={"size": 12, "topology": topology}).errors[100:].max() < 0.5


def test_sensors_out_of_reach_follow_those_within_it():
    keys = {"field": 40.0, "speed": 2.0, "noise": 0.15, "bias": 0.2, "tick": 0.05, "sensing_range": 18.0}
    assert follow(simulated(16, 800, seed=11, layout="grid", **keys)).errors[100:].max() < 1


@pytest.mark.parametrize(
    "keys",
    sweep(
        [
            {"field": 1.0, "roam": 12.0, "speed": 0.5, "tick": 0.1},
            {"field": 40.0, "aspect": 0.05, "noise": 0.05, "speed": 1.0, "tick": 0.1},
            pytest.param({"blocked": 0.3, "tick": 0.1}, marks=pytest.mark.xfail(reason="it costs 2.4 times")),
            pytest.param(
                {"drift": 0.2, "noise": 0.02, "tick": 0.05},
                marks=pytest.mark.xfail(reason="the ellipse holds the truth 53% of the time"),
            ),
            {"offsets": 0.1, "tick": 0.1},
            pytest.param(
                {"field": 100.0, "noise": 0.02, "speed": 2.0, "period": 20, "tick": 0.05},
                marks=pytest.mark.xfail(reason="it costs 3.0 times, as so fine a noise is learnt slowly"),
            ),
        ],
        quick=1,
    ),
    ids=["far outside a rig", "corridor", "walls", "drift", "offsets", "precise and seldom"],
)
def test_hardships_cost_under_twice_the_tuned_robust_filter_and_are_admitted(keys):
    track = follow(simulated(6, 500, **keys))
    assert track.worst < 2 * Baseline(track.problem).robust()
    assert track.coverage > 0.8
