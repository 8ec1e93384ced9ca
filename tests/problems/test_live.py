"""What a live peer makes of the samples that it is fed."""

import numpy as np
import pytest

from gossipopt.errors import InputError
from gossipopt.losses.samples import Gradient, Reading, Row
from gossipopt.scenarios import load
from peer.live.recording import Recorder

POINT = np.array([[1.0, 2.0]])


def live(**keys):
    return load({"network": {"size": 2}, "problem": {"kind": "live", "dimension": 2, **keys}}, live=True)


def gradient(samples, **keys):
    problem = live(**keys).problem
    loss = problem.loss_of(0, samples)
    loss.check(problem.dimension)
    return loss.gradient(POINT)[0].tolist()


def test_a_round_takes_the_mean_of_its_samples():
    assert gradient([Gradient(np.array([1.0, 0.0])), Gradient(np.array([3.0, 2.0]))], l2=1.0) == [3, 3]
    rows = [Row(np.array([2.0]), 1.0), Row(np.array([0.0]), 1.0)]  # the errors are 3 and 1
    assert gradient(rows, dimension=1, intercept=True, loss="squared") == [3, 2]


def test_an_idle_round_pulls_nowhere():
    assert gradient([], loss="logistic", l2=1.0) == [0, 0]


@pytest.mark.parametrize("kind", ["live", "classification"])
@pytest.mark.parametrize("label", [0.0, -1.0])
def test_either_convention_for_the_other_class(kind, label):
    assert gradient([Row(np.array([1.0, 1.0]), label)], kind=kind, loss="hinge") == [1, 1]


@pytest.mark.parametrize("kind", ["live", "classification"])
def test_a_label_that_is_fed_as_text_is_recorded_as_its_number(kind, tmp_path):
    problem = live(kind=kind, loss="hinge").problem
    Recorder(tmp_path / "rows.csv", "0", problem).write(problem, [(0.0, problem.plain(Row(POINT[0], "-1")))])
    assert (tmp_path / "rows.csv").read_text() == "x0,x1,label\n1,2,-1\n"


def test_learners_that_each_see_one_feature_learn_both():
    experiment, generator = live(kind="regression"), np.random.default_rng(0)
    learners = [
        experiment.algorithm(experiment.plan.parameters, experiment.plan.decision_set, np.array([i]))
        for i in range(2)
    ]
    for _ in range(1000):
        messages = []
        for index, learner in enumerate(learners):
            features = np.eye(2)[index] * generator.normal()
            samples = [Row(features, features @ POINT[0])] * generator.integers(3)
            messages.append(learner.observe(experiment.problem.loss_of(index, samples))[0])
        for learner, mixed in zip(learners, experiment.network.weights @ np.array(messages), strict=True):
            learner.finish_round(mixed[None])
    np.testing.assert_allclose([learner.decision for learner in learners], [POINT] * 2, atol=0.2)


@pytest.mark.parametrize(
    ("sample", "loss", "message"),
    [
        (Row(np.ones(2), 1.0), "gradient", "takes gradients"),
        (Gradient(np.ones(2)), "squared", "takes labelled rows"),
        (Reading("range", 1.0), "squared", "takes labelled rows"),
        (Gradient(np.ones(3)), "gradient", "must be 2 numbers, not 3"),
        (Row(np.ones(1), 1.0), "huber", "must be 2 numbers, not 1"),
        (Row(np.ones(2), 2.0), "logistic", "not 2"),
    ],
)
def test_refused_samples(sample, loss, message):
    with pytest.raises(InputError, match=message):
        gradient([sample], loss=loss)


def test_an_orchestrated_run_says_what_to_do_instead():
    with pytest.raises(InputError, match="gossipopt-peer --scenario"):
        load({"problem": {"kind": "live", "dimension": 2}})
