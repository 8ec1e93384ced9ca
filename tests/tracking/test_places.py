"""Headings, elevations, stated deviations, known heights and sides, and sites on the globe."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.tracking_runs import follow
from gossipopt import InputError, Reading, load, simulate
from orchestrator.running import run
from tests.support.peers import gossipopt
from tests.tracking.fields import ROOM, record, stroll

CEILING, WALL = np.column_stack([ROOM, np.full(4, 3.0)]), np.array([[0, 0], [4, 0], [8, 0.0]])
HEADINGS = np.array([30.0, 150, 200, 300])


def at_height(height):
    return lambda times: np.column_stack([stroll(times), np.full(len(times), height)])


def angles(turn, zeros, headings=HEADINGS, height=1.0):
    """Degrees that turn from each sensor's zero, which is given anticlockwise from x."""
    tables = record(at_height(height), CEILING)
    away = (tables.truth.select("x", "y", "z").to_numpy()[:, None] - CEILING).reshape(-1, 3)
    noise = np.random.default_rng(0).normal(size=(2, len(away)))
    bearings = turn * (np.degrees(np.arctan2(away[:, 1], away[:, 0])) - np.tile(zeros, 400))
    elevations = np.degrees(np.arctan2(away[:, 2], np.hypot(*away.T[:2])))
    readings = tables.readings.drop("range").with_columns(
        azimuth_deg=(bearings + noise[0] + 180) % 360 - 180, elevation_deg=elevations + noise[1]
    )
    return replace(tables, readings=readings, sensors=tables.sensors.with_columns(heading=headings))


@pytest.mark.parametrize(
    ("turn", "zeros", "keys"),
    [
        (1, HEADINGS, {}),
        (-1, HEADINGS, {"bearing_turn": "clockwise"}),
        (-1, 90 - HEADINGS, {"compass": True}),
        (1, 90 - HEADINGS, {"compass": True, "bearing_turn": "anticlockwise"}),
    ],
)
def test_angles_turn_either_way_from_a_heading_and_give_the_height(tmp_path, turn, zeros, keys):
    track = follow(angles(turn, zeros).scenario(tmp_path, **keys))
    assert track.worst < 0.1 and track.problem.warnings == []
    assert np.abs(track.decisions[40:, :, 2] - 1).mean() < 0.05
    if keys:
        (warning,) = load(angles(turn, zeros).scenario(tmp_path)).warnings
        assert f"compass = {json.dumps(keys.get('compass', False))}" in warning
        assert f"bearing_turn = '{'clockwise' if turn < 0 else 'anticlockwise'}'" in warning


def test_elevations_find_a_target_above_the_sensors(tmp_path):
    track = follow(angles(1, HEADINGS, height=6.0).scenario(tmp_path))
    assert np.abs(track.decisions[40:, :, 2] - 6).mean() < 0.1


def test_one_sensor_places_a_target_of_known_height_by_its_two_angles(tmp_path):
    tables = angles(1, HEADINGS)
    lone = replace(tables, sensors=tables.sensors[:1], readings=tables.readings.filter(sensor="s0"))
    track = follow(lone.scenario(tmp_path, height=1.0))
    assert np.median(track.errors) < 0.2 and np.allclose(track.decisions[1:, :, 2], 1)


def test_a_column_of_orientations_is_named_if_it_is_not_read(tmp_path):
    tables = angles(1, HEADINGS)
    tables = replace(tables, sensors=tables.sensors.rename({"heading": "yaw"}))
    assert "'yaw' is not used" in load(tables.scenario(tmp_path)).warnings[0]
    assert load(tables.scenario(tmp_path, sensors_format={"columns": {"heading": "yaw"}})).warnings == []


def test_a_live_peer_reads_angles_and_codes_as_a_recording_does(tmp_path):
    scenario = angles(1, HEADINGS).scenario(tmp_path, bearing_unit="degrees", bearing_turn="clockwise")
    problem = load(scenario, live=True).problem
    loss = problem.loss_of(
        1, [Reading("bearing", 60.0, sd=2.0), Reading("range", 65535), Reading("range", 0)]
    )
    assert np.degrees([loss.values[0, 0], loss.deviations[0, 0]]) == pytest.approx([90, 2])
    assert not loss.kinds[0, 1:].any()


def test_a_stated_deviation_weighs_its_reading(tmp_path):
    tables, draw = record(noise=0), np.random.default_rng(0)
    sd = np.where(draw.random(1600) < 0.6, 0.4, 0.02)
    readings = tables.readings.with_columns(pl.col("range") + sd * draw.normal(size=1600))
    unaware = follow(replace(tables, readings=readings).scenario(tmp_path))
    aware = follow(replace(tables, readings=readings.with_columns(sd=sd)).scenario(tmp_path))
    assert aware.worst < 0.7 * unaware.worst and aware.coverage > 0.85


@pytest.mark.parametrize("keys", [{"side": [4, 5]}, {"area": [[0, 0], [8, 6]]}])
def test_a_known_side_places_a_target_beside_a_wall_of_anchors(tmp_path, keys):
    track = follow(record(sensors=WALL).scenario(tmp_path, **keys))
    assert track.worst < 0.08 and track.share("ok") > 0.95 and "`height`" in track.problem.warnings[0]
    low = follow(record(at_height(-1.5), WALL).scenario(tmp_path, height=-1.5, **keys))
    assert low.worst < 0.1 and low.problem.warnings == []


def test_a_known_side_picks_the_mirror_image_above_a_nearly_flat_layout(tmp_path):
    floor = np.column_stack([ROOM, [0, 0.2, 0.4, 0.2]])  # a tilted plane
    track = follow(record(at_height(2.5), floor).scenario(tmp_path, side="above"))
    assert track.worst < 0.1 and track.decisions[40:, :, 2].min() > 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"side": [4, 9]}, "near one line"),
        ({"side": "below", "height": 1.0}, "says nothing"),
        ({"area": [[0, 0], [0, 5]]}, "opposite corners"),
        ({"track_sensor": "s9"}, "'s9' is no sensor"),
    ],
)
def test_what_cannot_be_so_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load(record(seconds=1).scenario(tmp_path, **keys))


def cartesian(latitude, longitude, altitude):
    """WGS 84, written out here so as not to share the product's library."""
    north, east, squared = np.radians(latitude), np.radians(longitude), 6.69437999014e-3
    radius = 6378137 / np.sqrt(1 - squared * np.sin(north) ** 2)
    level = (radius + altitude) * np.cos(north)
    return np.stack(
        [level * np.cos(east), level * np.sin(east), (radius * (1 - squared) + altitude) * np.sin(north)], -1
    )


def on_globe(latitude, longitude, degrees, altitude):
    tables = record(seconds=20)

    def lift(table, heights):
        east = (longitude + degrees * (table["x"].to_numpy() / 8 - 0.5) + 180) % 360 - 180
        places = {"latitude": latitude + degrees * table["y"] / 8, "longitude": east, "altitude": heights}
        return table.drop("x", "y").with_columns(**places)

    sensors, truth = lift(tables.sensors, np.full(4, 20.0)), lift(tables.truth, np.full(200, altitude))
    ends = [
        cartesian(*table.select("latitude", "longitude", "altitude").to_numpy().T)
        for table in (truth, sensors)
    ]
    ranges = np.linalg.norm(ends[0][:, None] - ends[1], axis=2).ravel()
    return replace(tables, sensors=sensors, truth=truth, readings=tables.readings.with_columns(range=ranges))


@pytest.mark.parametrize(
    ("place", "keys"),
    [
        ((48.1, 11.5, 0.001, 18.0), {}),
        ((-17.0, 180.0, 0.01, 20.0), {}),
        ((60.0, -3.0, 2.0, 9000.0), {"height": 9000.0}),
    ],
    ids=["a yard", "across the date line", "where the Earth curves"],
)
def test_latitudes_and_longitudes_are_answered_in_the_same(tmp_path, place, keys):
    tables = on_globe(*place)
    result = simulate(tables.scenario(tmp_path, **keys))
    found, true = (
        table.select("latitude", "longitude").to_numpy()[40:].T for table in (result.track, tables.truth)
    )
    misses = np.linalg.norm(cartesian(*found, place[3]) - cartesian(*true, place[3]), axis=1)
    assert np.median(misses) < 111_000 * place[2] / 750 and result.summary["track"]["unit"] == "m"
    np.testing.assert_allclose(result.track["error"][40:], misses, rtol=0.05, atol=place[2])


def test_a_query_gives_latitude_and_longitude(tmp_path, pool):
    tables = on_globe(48.1, 11.5, 0.001, 18.0)
    run(tables.scenario(tmp_path), peers=pool[:2])
    answer = json.loads(gossipopt("query", pool[0], "--json").stdout)[0]
    assert [answer["latitude"], answer["longitude"]] == pytest.approx(tables.truth.row(-1)[1:3], abs=2e-5)
    assert f"{answer['latitude']:.7f}" in gossipopt("query", pool[0]).stdout
