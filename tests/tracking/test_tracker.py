"""The tracker as a state machine."""

import numpy as np
import polars as pl
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.tracking_baseline import Baseline, Tuning
from benchmarks.tracking_fields import random_field
from benchmarks.tracking_runs import Tables, follow
from gossipopt.errors import InputError
from gossipopt.losses.samples import Reading
from gossipopt.scenarios import load
from gossipopt.simulator import Simulator, simulate
from tests.support.sweeps import sweep
from tests.tracking.fields import simulated


def test_the_benchmarks_plain_filter_is_filterpys():
    baseline = Baseline(load(simulated(4, 60)).problem)
    kalman, played = ExtendedKalmanFilter(4, 1), []
    kalman.x, kalman.P = np.pad(baseline.start[:2], (0, 2)), np.eye(4) * (baseline.extent / 10) ** 2
    kalman.F = np.kron([[1, 0.02], [0, 1]], np.eye(2))
    kalman.Q = np.kron(Q_continuous_white_noise(2, 0.02, 0.5), np.eye(2))
    for loss in baseline.rounds:
        played.append(kalman.x[:2])
        for sensor, (value,) in zip(loss.sensors, loss.values, strict=True):
            distance = np.linalg.norm(kalman.x[:2] - sensor)
            slope = np.pad((kalman.x[:2] - sensor) / distance, (0, 2))[None]
            kalman.update(value - distance, lambda _, row: row, lambda _: 0, 0.01, args=(slope,))
        kalman.predict()
    np.testing.assert_allclose(baseline.sweep([Tuning(0.5, 0.1)])[:, 0], played, atol=1e-9)


def test_a_message_is_small_and_does_not_grow_with_the_network():
    for size in (8, 64):
        summary = simulate(simulated(size, 5)).summary
        assert summary["bytes_sent"] / (5 * 2 * summary["derived"]["edges"]) <= 1000


@pytest.mark.parametrize("size", sweep([4, 5, 8, 9, 54], quick=[4, 9]))
@pytest.mark.parametrize("topology", ["ring", "star", "grid", "complete"])
def test_no_weight_turns_negative_when_laziness_is_taken_out(size, topology):
    experiment = load(simulated(size) | {"network": {"size": size, "topology": topology}})
    laziness = experiment.plan.parameters.laziness
    assert laziness <= experiment.network.weights.diagonal().min() + 1e-12
    assert laziness > 0.25 or topology != "ring"


@pytest.mark.parametrize(
    "keys",
    [
        {"outliers": 0.1, "period": 3},
        {"reading": "rssi", "sensing_range": 8.0},
        {"roam": 9.0, "dimension": 3, "period": 2},
        {"reading": "tdoa", "period": 33, "tick": 0.1},
    ],
)
@pytest.mark.parametrize("topology", sweep(["chords", "ring"], quick=["ring"]))
def test_learners_apart_equal_learners_together_even_if_restored(topology, keys):
    experiment = load(simulated(5, 150, **keys) | {"network": {"size": 5, "topology": topology}})
    together, weights = simulate(experiment, save_decisions=True).decisions, experiment.network.weights

    def fresh():
        return [experiment.plan.start(weights[[index]], np.array([index]))[0] for index in range(5)]

    learners = fresh()
    for index, loss in enumerate(experiment.problem.losses(0, 150).split(150)):
        if index == 70:
            states, learners = [learner.state() for learner in learners], fresh()
            for learner, state in zip(learners, states, strict=True):
                learner.restore(state)
        np.testing.assert_array_equal([each.decision[0] for each in learners], together[index])
        mixed = weights @ np.vstack([each.observe(loss[i : i + 1]) for i, each in enumerate(learners)])
        for learner, row in zip(learners, mixed, strict=True):
            learner.finish_round(row[None])


@pytest.mark.parametrize("keys", [{}, {"noise": 0.0, "period": 8}])
def test_float32_messages_lose_nothing(keys):
    scenario = simulated(rounds=250, **keys)
    narrow = follow(scenario, network={"wire": "float32"})
    assert narrow.worst == pytest.approx(follow(scenario).worst, rel=0.02)


def test_details_hold_the_velocity_and_admit_an_unseen_height(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,x,y,z\na,0,0,2\nb,9,0,2\nc,9,9,2\nd,0,9,2\n")
    experiment = load(simulated(4, sensors=str(tmp_path / "sensors.csv"), noise=0.01))
    simulator = Simulator(experiment)
    simulator.play(300)
    details, (before, _, after) = simulator.learner.details(), experiment.problem.truth(299, 302)
    assert np.abs(details["velocity"][:, :2] - (after - before) / 0.04).max() < 0.15
    deviations = np.sqrt(details["covariance"].diagonal(axis1=1, axis2=2))
    assert deviations[:, :2].max() < 0.05 and deviations[:, 2].min() > 1


def test_live_learners_take_late_bursts_of_mixed_kinds_and_a_latecomer():
    ranges, bearings = (load(simulated(6, reading=kind)).problem for kind in ("range", "bearing"))
    experiment = load(simulated(6), live=True)
    learners = [experiment.plan.start(experiment.network.weights[[i]], np.array([i]))[0] for i in range(6)]
    pending = [[] for _ in learners]
    for index in range(200):
        if index == 100:
            learners[0] = experiment.plan.start(experiment.network.weights[[0]], np.array([0]))[0]
            learners[0].skip_to(index)
        messages = []
        for i, learner in enumerate(learners):
            fed, pending[i] = (pending[i], []) if (index + i) % 3 == 0 else ([], pending[i])
            messages.append(learner.observe(experiment.problem.loss_of(i, fed)))
            source, kind = (bearings, "bearing") if i == 3 else (ranges, "range")
            pending[i].append(Reading(kind, source.losses(index, index + 1).values[i, 0]))
        for learner, row in zip(learners, experiment.network.weights @ np.vstack(messages), strict=True):
            learner.finish_round(row[None])
    assert max(np.linalg.norm(learner.decision - ranges.truth(200, 201)) for learner in learners) < 0.25


@pytest.mark.parametrize(
    "scenario",
    [
        simulated(1, 100),
        simulated(2, 100),
        simulated(4, 100, outliers=1.0),
        simulated(4, 100, tick=1e-6),
        simulated(4, 100, tick=1e6),
        simulated(4, 100, field=1e-9),
        simulated(4, 100, noise=1e12, reading="rssi"),
        simulated(4, 100, sensing_range=1e-3),
    ],
)
def test_hopeless_fields_give_finite_answers(scenario):
    simulator = Simulator(load(scenario))
    assert np.isfinite(simulator.play(100)[0]).all()
    assert np.linalg.eigvalsh(simulator.learner.details()["covariance"]).min() > 0


def test_the_tracker_refuses_other_problems():
    with pytest.raises(InputError, match="needs sensor readings"):
        load({"problem": {"kind": "synthetic"}, "algorithm": {"name": "tracker"}})


@pytest.mark.parametrize("seed", sweep(range(12), quick=range(3)))
def test_random_fields_end_in_finite_answers(seed):
    simulator = Simulator(load(random_field(seed) | {"rounds": 150}))
    assert np.isfinite(simulator.play(150)[0]).all()
    assert np.linalg.eigvalsh(simulator.learner.details()["covariance"]).min() > 0


def test_only_the_tracker_gets_a_wide_default_set():
    narrow, wide = (load(simulated() | {"algorithm": {"name": name}}) for name in ("d-ftgl", "tracker"))
    np.testing.assert_array_equal(narrow.plan.decision_set.high, [40, 40])
    assert wide.plan.decision_set.high.min() > 1e5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", sweep(range(15), quick=range(1, 6)))
def test_nonsense_recordings_give_finite_answers(seed, tmp_path):
    draw = np.random.default_rng(seed)
    size, rows = draw.integers(1, 7), 300
    places = draw.integers(0, 3, (size, draw.integers(2, 4))) * 10.0 ** draw.integers(-6, 7)
    columns = {
        "range": 10.0 ** draw.uniform(*np.sort(draw.uniform(-9, 29, 2)), rows),
        "bearing": draw.choice([0, 0.5, 6], rows) * draw.integers(0, 2),
        "rssi": -(10.0 ** draw.uniform(0, draw.choice([0, 2, 29]), rows)),
    }
    readings = {"time": draw.integers(0, 60, rows) / 10, "sensor": draw.integers(0, size, rows)}
    readings |= {kind: columns[kind] for kind in draw.choice(list(columns), 2)}
    sensors = pl.DataFrame({"sensor": range(size), **dict(zip("xyz", places.T, strict=False))})
    truth = pl.DataFrame({"time": [0, 6], "x": [0, 1], "y": [0, 1]})
    scenario = Tables(sensors, pl.DataFrame(readings), truth, 0.1).scenario(tmp_path)
    simulator = Simulator(load(scenario | {"network": {"wire": draw.choice(["float64", "float32"]).item()}}))
    assert np.isfinite(simulator.play(55)[0]).all()
    assert all(np.isfinite(detail).all() for detail in simulator.learner.details().values())
    assert len(simulator.learner.standing().states) == size


def test_a_frame_turns_points_inward_and_displacements_outward():
    frame = load({"problem": {"kind": "tracking"}}).plan.parameters
    points = np.random.default_rng(0).normal(size=(5, 2))
    placed = frame.inward(points)
    np.testing.assert_allclose(np.hypot(*placed.T) * frame.span, np.hypot(*(points - frame.centre).T))
    np.testing.assert_allclose(frame.centre + frame.outward(placed), points)


def test_a_frame_keeps_the_members_of_the_second_release():
    frame = load(simulated(8, reading="tdoa")).plan.parameters
    assert (frame.paired, frame.joint, frame.spare) == (True, True, 0.75)
    states = np.array([[0.1, 0.2, 1.0, 0.0, 0.0]])
    tables = frame.motion.around(states, 1 / frame.motion.prior(np.ones(1)))[None, :, None].repeat(2, axis=2)
    means = frame.motion.advance(
        tables, states[:, None].repeat(2, axis=1), np.zeros(1), np.full(1, 1e15), 0.5
    )[1]
    np.testing.assert_allclose(means[0, :, :2], [[0.6, 0.2]] * 2)
