"""How far an answer may be off. A filter's own covariance holds only if all its errors are independent."""

from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, BoolArray, row_norms

#: The weight of lasting errors; and of smooth ones, which a track follows so well that little of them shows.
#: They are smooth if less than SMOOTH of their variance is new with each reading. All three are fitted.
LASTING_WEIGHT, SMOOTH_WEIGHT, SMOOTH = 0.3, 2.4, 0.06
FAR_SCALE = 0.03  # from far outside, an error in the ranges' scale cannot be seen at all
ROUNDING = 1e-7  # of a scatter, in float32
VAGUE = 0.25  # of the target's ground: an answer with a larger deviation is weak


class Evidence(NamedTuple):
    """One leading entry per learner, in the model's coordinates."""

    covariance: Array  # the filter's, of the position, scaled to its latest errors
    apart: Array  # the two models' disagreement, as one deviation
    calibration_shift: Array
    beyond: Array  # how far outside the layout the ranges put the target
    geometry: Array  # the information in one reading from each sensor
    lasting: Array  # the share of the errors' variance that averaging does not remove
    jitter: Array  # and the share that is new with each reading
    blind: Array  # a projection onto the directions in which a mirror image fits as well
    off_middle: Array  # the position less the middle of the sensors that were heard
    reach: Array


def blindness(scatter: Array, geometry: Array, lasting: Array, reach: Array) -> Array:
    """What is left of a prior's variance after the rescue's least squares: near 1 or 0 in each direction."""
    information = geometry.trace(axis1=1, axis2=2) * reach**2 / (4 * np.maximum(lasting, 0.1))
    strengths, directions = np.linalg.eigh(scatter)
    left = 1 / (1 + information[:, None] * np.maximum(strengths - ROUNDING, 0))
    blind: Array = (directions * left[:, None]) @ directions.swapaxes(1, 2)
    return blind


def covariance(evidence: Evidence, spare: float) -> Array:
    """The sum of what each cause of error adds."""
    rank, distances = evidence.apart.shape[1], row_norms(evidence.off_middle)[:, None] + 1e-12
    unsure: Array = evidence.covariance + outer(evidence.apart)
    # Errors that last are seen only in the readings that are left over once the position is fixed.
    seen = max(spare, 0.4)
    snapshot = np.linalg.inv(evidence.geometry + 4 * np.eye(rank) / evidence.reach[:, None, None] ** 2)
    # They can bend the calibration too, though hardly by more than their own size.
    shift, size = outer(evidence.calibration_shift), snapshot[:, :1, :1] + snapshot[:, 1:2, 1:2]
    shift *= 1 / (1 + (shift[:, :1, :1] + shift[:, 1:2, 1:2]) / (2 * size))
    weight = evidence.lasting * (LASTING_WEIGHT + SMOOTH_WEIGHT / (1 + (evidence.jitter / SMOOTH) ** 2))
    unsure += weight[:, None, None] * (snapshot / seen**2 + shift)
    far = np.minimum(evidence.beyond, evidence.beyond**4)[:, None]  # next to nothing among the sensors
    unsure += outer(FAR_SCALE * far * evidence.off_middle / distances)
    return unsure + distances[..., None] ** 2 * evidence.blind @ evidence.blind


def is_unfixed(evidence: Evidence, unsure: Array) -> BoolArray:
    """Whether the readings leave the horizontal position open."""
    blind, variance = (matrix[:, 0, 0] + matrix[:, 1, 1] for matrix in (evidence.blind, unsure))
    return (blind > 0.6) | (variance > (VAGUE * evidence.reach) ** 2)


def outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None]
