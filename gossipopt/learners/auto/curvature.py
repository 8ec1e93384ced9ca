"""How much the local losses bend, measured from gradients of one loss at two points."""

import numpy as np

from gossipopt.arrays import Array, row_dots
from gossipopt.learners.auto.parts import Part, ratio
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet

SHORTEST_SECANT = 1e-6  # as a share of R; below it, a change of gradient may be rounding
SHORTEST_BEND = 1e-3  # as a share of the probe; a kink counts as a bend this long


class Curvature(Part):
    """Sums over the secants (Δx, Δg) of each learner.

    `smoothness` is Σ‖Δg‖² / Σ⟨Δg, Δx⟩, which is at most β for β-smooth convex losses, and `peak` is its
    largest value so far. `typical` is Σ⟨Δg, Δx⟩ / Σ‖Δx‖², the curvature along the secants.
    """

    def __init__(self, count: int, reach: float) -> None:
        self.reach = reach
        self.sums = np.zeros((3, count))
        self.smoothness, self.peak, self.typical = np.zeros((3, count))

    def add(self, dx: Array, dg: Array) -> None:
        self.sums += [row_dots(dg, dg), np.maximum(row_dots(dg, dx), 0.0), row_dots(dx, dx)]
        changes, products, lengths = self.sums
        self.smoothness = ratio(changes, products + SHORTEST_SECANT * self.reach * np.sqrt(changes))
        self.peak = np.maximum(self.peak, self.smoothness)
        self.typical = ratio(products, lengths)


def probe(loss: Loss, decision_set: DecisionSet, points: Array, gradients: Array) -> tuple[Array, Array]:
    """A first secant (Δx, Δg) for each row, downhill across the set, before any step has been risked."""
    far = decision_set.minimize_linear(gradients)
    far_gradients = loss.gradient(far)
    dx, dg = far - points, far_gradients - gradients
    # A loss that flattens, as the logistic does, bends only up to about twice where the tangents meet.
    above_tangent = loss.value(points) - loss.value(far) + row_dots(far_gradients, dx)
    dx *= np.clip(ratio(2 * above_tangent, row_dots(dg, dx)), SHORTEST_BEND, 1.0)[:, None]
    # What lies past the minimum is cut off, or the one secant would outweigh all later ones.
    descent, bend = np.maximum(-row_dots(gradients, dx), 0.0), row_dots(dg, dx)
    share = ratio(descent, np.maximum(bend, descent))[:, None]
    return share * dx, share * dg
