"""What an answer says of itself: its state, its age, and an ellipse that holds the truth."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gossipopt import Simulator, load
from tests.tracking.fields import ROOM, record, simulated, stroll

TICK = 0.1


def after(scenario, rounds):
    """Each learner's state, age, and squared distance from the truth in its own deviations."""
    simulator = Simulator(load(scenario))
    if rounds:
        simulator.play(rounds)
    details, truth = simulator.learner.details(), stroll(np.array([(rounds + 0.5) * TICK]))
    misses = details["position"] - truth
    distances = np.vecdot(misses, np.linalg.solve(details["covariance"], misses[..., None])[..., 0])
    return *simulator.learner.standing(), distances


def only(tables, sensors, since):
    kept = pl.col("sensor").is_in(sensors) | (pl.col("time") < since)
    return replace(tables, readings=tables.readings.filter(kept))


def test_an_answer_is_none_then_ok_then_stale_then_ok(tmp_path):
    scenario = record().with_silence(10, 25).scenario(tmp_path)
    states, ages, _ = after(scenario, 0)
    assert states == ["none"] * 4 and np.isinf(ages).all()
    for rounds, state, age in ((90, "ok", 0.05), (200, "stale", 10.05), (300, "ok", 0.05)):
        states, ages, distances = after(scenario, rounds)
        assert states == [state] * 4 and distances.max() < 14
        np.testing.assert_allclose(ages, age)


def test_a_silent_sensor_knows_the_age_of_what_it_hears(tmp_path):
    states, ages, _ = after(only(record(), ["s0", "s1", "s2"], 0).scenario(tmp_path), 100)
    assert states == ["ok"] * 4 and 0.05 <= ages[3] < 5 * TICK


def test_sensors_that_seldom_report_are_not_stale_in_between():
    simulator = Simulator(load(simulated(4, 900, period=120, tick=0.1, speed=0.02)))
    simulator.play(700)
    for _ in range(40):
        simulator.play(5)
        assert "stale" not in simulator.learner.standing().states


@pytest.mark.parametrize("left", [["s0"], ["s0", "s1"], ["s0", "s2"]], ids=["one", "a wall", "a diagonal"])
def test_too_few_sensors_make_it_weak_and_the_ellipse_holds_the_truth(left, tmp_path):
    scenario = only(record(), left, 10).scenario(tmp_path)
    for rounds in (180, 390):
        states, _, distances = after(scenario, rounds)
        assert states == ["weak"] * 4 and distances.max() < 6


def test_a_sensor_that_is_cut_off_is_weak(tmp_path):
    faults = {"dead": [{"learners": [0], "start": 100}]}
    states, _, distances = after(record().scenario(tmp_path) | {"faults": faults}, 250)
    assert states == ["weak", "ok", "ok", "ok"] and distances[0] < 6


def test_on_a_line_of_sensors_the_answer_stays_on_it_and_admits_both_sides(tmp_path):
    scenario = record(sensors=np.array([[0.0, 0], [4, 0], [8, 0]])).scenario(tmp_path)
    states, _, distances = after(scenario, 200)
    assert states == ["weak"] * 3 and distances.max() < 6
    played = Simulator(load(scenario)).play(200)[0]
    assert np.abs(played[20:, :, 1]).max() < 1e-9
    assert np.abs(played[100:, 0, 0] - stroll((np.arange(100, 200) + 0.5) * TICK)[:, 0]).max() < 0.5


@pytest.mark.parametrize(
    "tables",
    [
        record(scale=3.28),
        record(scale=0.3),
        record(scale=0.7),
        replace(record(), sensors=record(sensors=ROOM[[1, 0, 2, 3]]).sensors),
    ],
    ids=["feet", "short", "a third short", "swapped"],
)
def test_readings_that_do_not_fit_make_it_weak(tables, tmp_path):
    simulator, states = Simulator(load(tables.scenario(tmp_path))), []
    for _ in range(30):
        simulator.play(10)
        states += simulator.learner.standing().states
    assert states.count("ok") < 0.25 * len(states)


def test_a_set_that_holds_the_answer_back_makes_it_weak(tmp_path):
    states, _, distances = after(record().scenario(tmp_path) | {"set": {"low": 0.0, "high": 1.0}}, 200)
    assert states == ["weak"] * 4 and distances.max() < 6
