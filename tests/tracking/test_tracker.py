"""The tracker as a state machine, and its parts against independent computations."""

import numpy as np
import pytest
from filterpy.kalman import predict
from scipy import linalg

from benchmarks.tracking_runs import follow
from gossipopt.errors import InputError
from gossipopt.learners.tracker import rescue
from gossipopt.learners.tracker.motion import FASTEST, MODEL_RATIO, MODELS, Motion
from gossipopt.learners.tracker.sensing import Sensing
from gossipopt.losses.samples import Reading
from gossipopt.scenarios import load
from gossipopt.simulator import Simulator, simulate
from tests.tracking.fields import ROOM, simulated


def test_advancing_a_quadratic_is_kalmans_prediction():
    frame, generator = load(simulated(tick=0.1)).plan.parameters, np.random.default_rng(0)
    motion = Motion(frame, 0)
    roots, means = generator.normal(size=(MODELS, 6, 6)), generator.normal(size=(MODELS, 6))
    information = roots @ roots.swapaxes(1, 2) + np.eye(6)
    tables = np.concatenate([information, information @ means[..., None]], axis=2)
    solved, _ = motion.solve(motion.advance(motion.pack(tables), means))
    for model in range(MODELS):
        rate = FASTEST * 0.1 / MODEL_RATIO**model
        drift = np.eye(3, k=1)
        drift[2] = -np.poly([-rate] * 3)[:0:-1]
        step, stationary = np.kron(linalg.expm(drift), np.eye(2)), motion.prior[model]
        noise = stationary - step @ stationary @ step.T
        mean, covariance = predict(means[model], np.linalg.inv(information[model]), step, noise)
        np.testing.assert_allclose(solved[model, :, 6], mean, atol=1e-9)
        np.testing.assert_allclose(solved[model, :, :6], covariance, atol=1e-5)


@pytest.mark.parametrize("reading", ["range", "bearing", "rssi"])
def test_slopes_are_the_derivatives_of_the_predictions(reading):
    experiment = load(simulated(reading=reading, dimension=3))
    frame, loss = experiment.plan.parameters, experiment.problem.losses(0, 1)
    sensing, rank = Sensing(frame), len(frame.axes)
    point = np.random.default_rng(0).uniform(0.05, 0.2, 3 * rank + len(sensing.column))

    def expand(at):
        state, calibration = np.split(np.tile(at, (8, 1)), [3 * rank], axis=1)
        return sensing.linearize(
            loss, frame.inward(loss.sensors), state, np.zeros((8, rank, rank)), sensing.terms(calibration)
        )

    steps = 1e-6 * np.eye(len(point))
    numeric = [(expand(point - step).residuals - expand(point + step).residuals) / 2e-6 for step in steps]
    analytic = np.concatenate(expand(point)[1:3], axis=2)
    np.testing.assert_allclose(analytic, np.stack(numeric, axis=2), rtol=1e-4, atol=1e-6)


def test_squared_ranges_place_a_target_from_any_guess():
    generator, sensors = np.random.default_rng(0), ROOM / 8 - 0.4
    for target in generator.uniform(-1, 1, (20, 2)):
        ranges = np.linalg.norm(target - sensors, axis=1, keepdims=True)
        gram = (
            rescue.remember(np.zeros((4, 4, 4)), sensors, ranges, np.ones((4, 1))).mean(axis=0) / rescue.RATE
        )
        far = target + np.array([1.0, -0.8])
        lost, rough = rescue.second_opinion(np.array([gram, gram]), np.array([target, far]))
        assert lost.tolist() == [False, True]
        np.testing.assert_allclose(rough, [target, target], atol=0.05)


@pytest.mark.parametrize("size", [4, 5, 8, 9, 54])
@pytest.mark.parametrize("topology", ["ring", "star", "grid", "complete"])
def test_no_weight_turns_negative_when_laziness_is_taken_out(size, topology):
    experiment = load(simulated(size) | {"network": {"size": size, "topology": topology}})
    laziness = experiment.plan.parameters.laziness
    assert laziness <= experiment.network.weights.diagonal().min() + 1e-12
    assert laziness > 0.2 or topology != "ring"


@pytest.mark.parametrize("keys", [{"outliers": 0.1, "period": 3}, {"reading": "rssi", "sensing_range": 8.0}])
def test_learners_apart_equal_learners_together_even_if_restored(keys):
    experiment = load(simulated(5, 150, **keys))
    together, weights = simulate(experiment, save_decisions=True).decisions, experiment.network.weights

    def fresh():
        return [experiment.plan.start(weights[[index]], np.array([index]))[0] for index in range(5)]

    learners = fresh()
    for index, loss in enumerate(experiment.problem.losses(0, 150).split(150)):
        if index == 70:
            states, learners = [learner.state() for learner in learners], fresh()
            for learner, state in zip(learners, states, strict=True):
                learner.restore(state)
        np.testing.assert_allclose(
            [each.decision[0] for each in learners], together[index], rtol=0, atol=1e-10
        )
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
