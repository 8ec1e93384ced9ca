"""What every registered set must do."""

import numpy as np
import pytest

from gossipopt import InputError
from gossipopt.rpc.codec import decode_component, encode_component
from gossipopt.sets import SETS
from tests.generic.specimens import assert_inside, frozen, points_in, sets_of

pytestmark = pytest.mark.parametrize("kind", SETS.names())


def directions(K, count=12):
    """Rows of very different lengths."""
    rows = np.random.default_rng(7).normal(size=(count, K.dimension))
    return frozen(rows * np.geomspace(1e-3, 1e3, count)[:, None])


def test_it_bears_its_registered_name_and_holds_its_anchor(kind):
    for K in sets_of(kind):
        assert K.kind == kind and K.anchor.shape == (K.dimension,)
        assert_inside(K, K.anchor[None])


def test_the_linear_minimizer_is_inside_and_beats_every_other_point(kind):
    for K in sets_of(kind):
        w = directions(K)
        best = K.minimize_linear(w)
        assert_inside(K, best)
        unit = w / np.linalg.norm(w, axis=1, keepdims=True)
        others = np.vstack([best, points_in(K, 20), K.anchor])
        assert (np.sum(unit * best, axis=1)[:, None] <= unit @ others.T + 1e-7 * (K.reach + 1)).all()


def test_the_linear_minimizer_copes_with_zero_tiny_and_huge_directions(kind):
    for K in sets_of(kind):
        w = directions(K, 1)
        best = K.minimize_linear(np.vstack([w, 1e-100 * w, 1e100 * w, 0 * w]))
        assert_inside(K, best)
        np.testing.assert_allclose(best[1:3] @ w[0], best[0] @ w[0], rtol=1e-6)


def test_the_projection_is_the_nearest_point_or_is_refused(kind):
    for K in sets_of(kind):
        points = frozen(K.anchor + (K.reach or 1) * directions(K))
        if K.projection == "none":
            with pytest.raises(InputError, match="no projection"):
                K.project(points)
            continue
        nearest = K.project(points)
        assert_inside(K, nearest)
        # No point of the set lies beyond the plane through the nearest point.
        away = points - nearest
        beyond = np.sum(away * (K.minimize_linear(-away) - nearest), axis=1)
        assert (beyond <= 1e-7 * (K.reach + 1) * (np.linalg.norm(away, axis=1) + 1)).all()


def test_rows_do_not_depend_on_each_other(kind):
    for K in sets_of(kind):
        rows = directions(K, 5)
        for method in [K.minimize_linear] + [K.project] * (K.projection != "none"):
            alone = np.vstack([method(row[None]) for row in rows])
            np.testing.assert_allclose(alone, method(rows), rtol=0, atol=1e-11 * (K.reach + 1))


def test_it_travels_to_a_peer(kind):
    for K in sets_of(kind):
        arrived = decode_component(SETS[kind], encode_component(kind, K))
        assert arrived.reach == K.reach
        np.testing.assert_array_equal(arrived.anchor, K.anchor)
        np.testing.assert_array_equal(
            arrived.minimize_linear(directions(K)), K.minimize_linear(directions(K))
        )
