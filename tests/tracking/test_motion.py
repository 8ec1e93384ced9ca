"""Targets that rest, start, turn, fall silent and return; and ranges that share a large offset."""

import numpy as np
import polars as pl
import pytest

from benchmarks.tracking_baseline import Baseline
from benchmarks.tracking_runs import follow
from gossipopt import simulate
from tests.support.sweeps import sweep
from tests.tracking.fields import ROOM, crowd, later, record, stroll

HALL = np.vstack([ROOM, [[4, -0.5], [4, 6.5]]])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("rest", sweep([50, 3600], quick=[50]))
def test_a_rest_does_not_spoil_the_motion_that_follows(rest, tmp_path):
    tables = record(lambda times: stroll(np.maximum(times - rest, 0)), HALL, seconds=rest + 30)
    errors = follow(tables.scenario(tmp_path)).errors
    assert rms(errors[10 * rest :]) < 0.07 and rms(errors[10 * rest - 200 : 10 * rest]) < 0.025


def test_a_sudden_turn_is_followed(tmp_path):
    def there_and_back(times):
        return np.column_stack([1 + 1.5 * np.abs(times % 8 - 4), np.full(len(times), 3)])

    track = follow(record(there_and_back, HALL).scenario(tmp_path))
    assert track.worst < 2 * Baseline(track.problem).plain()


@pytest.mark.parametrize("absence", sweep([10, 3600], quick=[10]))
@pytest.mark.parametrize("named", [False, True], ids=["alone", "among others"])
def test_a_target_that_returns_elsewhere_is_never_ok_and_wrong(absence, named, tmp_path):
    def away(times):
        return np.where(times[:, None] < 15 + absence / 2, [1, 1], [7, 5]) + 0.4 * np.sin(
            times[:, None] * [1, 0.7]
        )

    visits = [("a", away, 0, 15), ("a", away, 15 + absence, 30 + absence), ("b", stroll, 0, 5)]
    tables = crowd(visits[: 2 + named], sensors=HALL)
    track = simulate(tables.scenario(tmp_path)).track.filter(target="a")
    assert track.filter(state="ok")["error"].max() < 0.5
    assert rms(track.filter(pl.col("time") > 16 + absence)["error"].to_numpy()) < 0.1


@pytest.mark.parametrize("others", [[], [("b", later(7), 0, 60)]], ids=["alone", "among others"])
def test_a_target_that_falls_silent_stays_where_it_was_last_seen(others, tmp_path):
    tables = crowd([("a", stroll, 0, 10), ("a", stroll, 59, 60), *others])
    stale = simulate(tables.scenario(tmp_path)).track.filter(target="a", state="stale")
    assert len(stale) >= 10 and not stale.select("vx", "vy").to_numpy().any()
    assert np.abs(stale.select("x", "y").to_numpy() - stroll(np.array([10.0]))).max() < 0.2


@pytest.mark.parametrize(
    ("sensors", "offset"),
    sweep(
        [
            *((4, 154.6), (4, -0.9), (6, 154.6), (6, 4.0), (6, -0.9)),
            pytest.param(
                4, 4.0, marks=pytest.mark.xfail(reason="0.7 to 1 m: four corners take it for a height")
            ),
        ],
        quick=1,
    ),
)
@pytest.mark.parametrize("topology", sweep(["chords", "ring"], quick=["chords"]))
def test_an_offset_that_all_ranges_share_is_found(topology, sensors, offset, tmp_path):
    track = follow(
        record(sensors=HALL[:sensors], bias=offset).scenario(tmp_path), network={"topology": topology}
    )
    assert track.worst < 0.15


@pytest.mark.slow
def test_a_large_offset_is_found_at_rest_and_kept_for_an_hour(tmp_path):
    tables = record(lambda times: stroll(np.maximum(times - 3600, 0)), HALL, seconds=3630, bias=154.6)
    track = follow(tables.scenario(tmp_path))
    assert track.errors[100:].max() < 0.5 and rms(track.errors[36000:]) < 0.15
