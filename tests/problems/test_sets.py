"""The trace-norm ball against a full SVD, and flows against every path."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from gossipopt.errors import InputError
from gossipopt.learners.leader import conditional_gradient, leader
from gossipopt.sets.flows import Flows
from gossipopt.sets.trace_ball import TraceBall

SHAPES = [(1, 1), (1, 6), (6, 1), (5, 8), (8, 5), (90, 70)]


def awkward_matrices(rows, columns):
    generator = np.random.default_rng(rows)
    noise = generator.normal(size=(rows, columns))
    rank_one = np.outer(noise[:, 0], noise[0])
    lone = np.zeros((rows, columns))
    lone[-1, -1] = -3
    return np.array([noise, 0 * noise, rank_one, np.eye(rows, columns), lone, 1e150 * noise, 1e-150 * noise])


@pytest.mark.parametrize(("rows", "columns"), SHAPES)
def test_the_linear_minimum_is_the_top_singular_value(rows, columns, monkeypatch):
    matrices = awkward_matrices(rows, columns)
    top = np.linalg.svd(matrices, compute_uv=False)[:, 0]
    ball, directions = TraceBall(rows * columns, 2.0, rows), matrices.reshape(len(matrices), -1)
    monkeypatch.delattr(np.linalg, "svd")
    for minimize, error in ((ball.minimize_linear, 1e-11), (ball.minimize_linear_quickly, 1e-3)):
        vertices = minimize(directions)
        np.testing.assert_allclose((vertices * directions).sum(axis=1), -2 * top, rtol=error)
        np.testing.assert_allclose(np.linalg.norm(vertices, axis=1), 2.0 * (top > 0))


@pytest.mark.parametrize(("rows", "columns"), SHAPES)
def test_a_matrix_gets_the_same_bits_in_any_batch(rows, columns):
    ball = TraceBall(rows * columns, 2.0, rows)
    points = awkward_matrices(rows, columns).reshape(-1, ball.dimension)
    for method in (ball.minimize_linear, ball.minimize_linear_quickly, ball.project):
        np.testing.assert_array_equal(method(points), [method(point[None])[0] for point in points])


@pytest.mark.parametrize(("rows", "columns"), SHAPES)
def test_the_projection_is_optimal(rows, columns):
    ball = TraceBall(rows * columns, 0.5, rows)
    points = awkward_matrices(rows, columns)[:5].reshape(5, -1)
    projected = ball.project(points)
    assert np.linalg.norm(projected.reshape(5, rows, columns), "nuc", axis=(1, 2)).max() <= 0.5 + 1e-12
    # No point of the ball lies farther along the residual than the projection does.
    residuals = points - projected
    farthest = 0.5 * np.linalg.norm(residuals.reshape(5, rows, columns), 2, axis=(1, 2))
    np.testing.assert_allclose((residuals * projected).sum(axis=1), farthest, atol=1e-10)


def test_conditional_gradient_meets_its_lemma_with_the_quick_minimizer():
    ball, z = TraceBall(60 * 50, 3.0, 60), np.random.default_rng(0).normal(size=(1, 3000))
    found, best = conditional_gradient(ball, z, 5.0, 0 * z, 100), leader(ball, z, 5.0)
    excess = (z * (found - best)).sum() + 2.5 * ((found**2).sum() - (best**2).sum())
    assert 0 <= excess <= 8 * 5.0 * 3.0**2 / 102


def test_conditional_gradient_gets_the_same_bits_in_any_batch():
    ball, z = TraceBall(3 * 9001, 3.0, 3), np.random.default_rng(0).normal(size=(3, 3 * 9001))
    alone = [conditional_gradient(ball, row[None], 500.0, 0 * row[None], 5)[0] for row in z]
    np.testing.assert_array_equal(conditional_gradient(ball, z, 500.0, 0 * z, 5), alone)


def test_shapes():
    assert TraceBall(12).shape == (3, 4)
    with pytest.raises(InputError, match="do not fill 5 rows"):
        TraceBall(12, rows=5)


@pytest.mark.parametrize("seed", range(10))
def test_flows_against_every_path(seed):
    generator = np.random.default_rng(seed)
    nodes = (3 * generator.permutation(7)).tolist()
    chords = [(a, b) for i, a in enumerate(nodes) for b in nodes[i + 1 :] if generator.random() < 0.4]
    edges = generator.permutation([*pairwise(nodes), *chords])
    graph = nx.MultiDiGraph((tail, head, index, {}) for index, (tail, head) in enumerate(edges.tolist()))
    found = nx.all_simple_edge_paths(graph, nodes[0], nodes[-1])
    paths = np.array([np.isin(range(len(edges)), [key for *_, key in path]) for path in found], dtype=float)
    flows, lengths = Flows(len(edges), edges), generator.integers(-3, 4, (20, len(edges))).astype(float)
    shortest = flows.minimize_linear(lengths)
    assert (shortest[:, None] == paths).all(axis=2).any(axis=1).all()
    np.testing.assert_array_equal((shortest * lengths).sum(axis=1), (lengths @ paths.T).min(axis=1))
    np.testing.assert_array_equal(shortest, [flows.minimize_linear(row[None])[0] for row in lengths])
    assert flows.reach == pytest.approx(np.linalg.norm(paths - flows.anchor, axis=1).max())
    outflow = [flows.anchor @ (1.0 * (edges[:, 0] == node) - (edges[:, 1] == node)) for node in nodes]
    np.testing.assert_allclose(outflow, [1, 0, 0, 0, 0, 0, -1], atol=1e-12)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([[0, 1], [1, 2], [2, 1]], "cycle: 1 → 2 → 1"),
        ([[0, 2], [1, 2], [2, 3]], r"one source, but has 2: \[0, 1\]"),
        ([[0, 1], [1, 2], [1, 3]], "one sink"),
        ([[0, 1]], "must list 3 pairs"),
    ],
)
def test_bad_flows(edges, message):
    with pytest.raises(InputError, match=message):
        Flows(3, np.array(edges))
