"""What every registered loss must do, and the problems that make it."""

from dataclasses import replace

import numpy as np
import pytest

from gossipopt import InputError
from gossipopt.losses import LOSSES
from gossipopt.rpc.codec import decode_loss, encode_loss
from tests.generic.specimens import assert_inside, frozen, losses_of, points_in

pytestmark = pytest.mark.parametrize("kind", LOSSES.names())


def cases(kind, seed=0):
    """(a stack, one point of the set for each of its losses, the experiment)."""
    for loss, experiment in losses_of(kind):
        yield loss, frozen(points_in(experiment.plan.decision_set, len(loss), seed)), experiment


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=rtol * (np.abs(expected).max() + 1e-3))


def test_the_gradient_matches_finite_differences(kind):
    for loss, points, experiment in cases(kind):
        step = np.random.default_rng(3).normal(size=points.shape)
        step *= 1e-6 * experiment.plan.decision_set.reach / np.sqrt(points.shape[1])
        rise = (loss.value(points + step) - loss.value(points - step)) / 2
        assert rise.any()
        np.testing.assert_allclose(
            np.sum(loss.gradient(points) * step, axis=1), rise, atol=1e-5 * abs(rise).max()
        )


def test_it_is_as_convex_and_as_lipschitz_as_its_problem_says(kind):
    for (loss, x, experiment), (_, y, _) in zip(cases(kind), cases(kind, seed=1), strict=True):
        gradient, facts = loss.gradient(x), experiment.facts
        if facts.lipschitz is not None:
            assert np.linalg.norm(gradient, axis=1).max() <= facts.lipschitz * (1 + 1e-9)
        if experiment.problem.convex:
            below = loss.value(x) + np.sum(
                (gradient + facts.strong_convexity / 2 * (y - x)) * (y - x), axis=1
            )
            assert (below <= loss.value(y) + 1e-9 * (1 + abs(below))).all()


def test_every_shortcut_agrees_with_value_and_gradient(kind):
    for loss, points, _ in cases(kind):
        sums = np.ones(points.shape)
        loss.add_gradient(points, sums)
        close(sums - 1, loss.gradient(points))

        def total(stack, point):
            return stack.value(np.tile(point, (len(stack), 1))).sum()

        close(loss.total(points[:2]), [total(loss, point) for point in points[:2]])
        close(loss.total_gradient(points[0]), loss.gradient(np.tile(points[0], (len(loss), 1))).sum(axis=0))
        decisions = np.resize(points, (3, 2, points.shape[1]))
        charges = [
            [total(stack, x) for x in row] for stack, row in zip(loss.split(3), decisions, strict=True)
        ]
        close(loss.charge(decisions), charges)


def test_merging_keeps_the_sum(kind):
    for loss, points, _ in cases(kind):
        first, *others = loss.split(3)
        merged = loss.merge([loss.merge([first]), loss.merge(others), first])
        close(merged.total(points[:3]), loss.total(points[:3]) + first.total(points[:3]))


def test_rows_do_not_depend_on_each_other_or_on_how_they_are_asked_for(kind):
    for loss, points, experiment in cases(kind):
        n = experiment.size
        middle = experiment.problem.losses(3, 4)
        assert len(loss) == 3 * n and len(middle) == n
        for rows, part in ((np.s_[n : 2 * n], middle), (np.array([2, 0]), loss[np.array([2, 0])])):
            close(part.value(points[rows]), loss.value(points)[rows], 1e-13)
            close(part.gradient(points[rows]), loss.gradient(points)[rows], 1e-13)


def test_the_hindsight_optimum_is_inside_and_nothing_beats_its_certificate(kind):
    for loss, points, experiment in cases(kind):
        best, K = loss.minimize(experiment.plan.decision_set), experiment.plan.decision_set
        assert_inside(K, best.point[None])
        close(best.value, loss.total(best.point[None])[0])
        assert best.gap is not None or not experiment.problem.convex
        rivals = np.vstack([points, 0.99 * best.point + 0.01 * points])
        assert best.value - (best.gap or 0) <= loss.total(rivals).min() + 1e-9 * (1 + abs(best.value))


def test_it_travels_to_a_peer(kind):
    for loss, points, _ in cases(kind):
        arrived = decode_loss(encode_loss(loss), points.shape[1])
        assert type(arrived) is LOSSES[kind]
        np.testing.assert_array_equal(arrived.gradient(points), loss.gradient(points))


def test_check_refuses_a_nan_and_a_missing_row(kind):
    loss, points, _ = next(cases(kind))
    loss.check(points.shape[1])
    for name, array in loss.arrays().items():
        spoilt = [np.full_like(array, np.nan)] if array.dtype.kind == "f" else []
        for field in spoilt + [array[1:]] * (len(loss.arrays()) > 1):
            with pytest.raises(InputError):
                replace(loss, **{name: field}).check(points.shape[1])
