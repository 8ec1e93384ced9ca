"""The members that release 0.2.0's `Frame` offered, which the tracker no longer uses."""

from functools import cached_property

import numpy as np

from gossipopt.arrays import Array
from gossipopt.sensing.layout import Layout
from gossipopt.sensing.model import Model

MODEL_RATIO = 10.0  # between their process noises
USUAL_SPEED = 0.04  # spans a second, the first guess: a walk through a hall
USUAL_DENSITY = 4 * USUAL_SPEED**3
VERTICAL = 0.1  # targets move less in height: its share of a level axis's variance
LOADING = 5e-7  # of each diagonal entry: more than rounding to float32 can take from a quadratic


class Motion:
    """A state x is (position, velocity, calibration), in spans and seconds.

    White noise of density q drives the velocity, which fades in the time that the target takes to cross
    its ground. The quadratic ½·xᵀYx − xᵀy is the table [Y | y]; it is sent without Y's lower triangle.
    """

    def __init__(self, model: Model) -> None:
        self.rank = rank = model.rank
        self.width = width = 2 * rank + len(model.terms)
        kept = np.triu_indices(width, m=width + 1)
        self._places = np.zeros((width, width + 1), dtype=np.int64)
        self._places[kept] = np.arange(len(kept[0]))
        self._places[:, :width] += np.triu(self._places[:, :width], 1).T
        self._kept = np.ravel_multi_index(kept, self._places.shape)
        self.packed_width = len(self._kept)
        self._axes = np.array([1, 1, VERTICAL][:rank])
        # The first guess of the velocity lets the target move five times as fast as usual.
        self._roaming = np.concatenate(
            [self._axes, (5 * USUAL_SPEED) ** 2 * self._axes, 0 * model.deviations]
        )
        self._fixed = np.concatenate([np.zeros(2 * rank), model.deviations**2])
        self._densities = USUAL_DENSITY * MODEL_RATIO ** np.array([-0.5, 0.5])

    def pack(self, tables: Array) -> Array:
        return tables.reshape(*tables.shape[:-2], self._places.size).take(self._kept, axis=-1)

    def unpack(self, quadratics: Array) -> Array:
        return quadratics.take(self._places, axis=-1)

    def prior(self, deviations: Array) -> Array:
        """The `(k, width)` variances of a state whose position is known to within `deviations`."""
        variances: Array = deviations[:, None] ** 2 * self._roaming + self._fixed
        return variances

    def around(self, states: Array, precisions: Array) -> Array:
        """The tables of quadratics that have their minima at `states`, and a diagonal Y."""
        tables = np.zeros((*states.shape, self.width + 1))
        diagonal(tables)[...], tables[..., -1] = precisions, precisions * states
        return tables

    def advance(
        self, tables: Array, near: Array, agility: Array, reach: Array, seconds: Array | float
    ) -> tuple[Array, Array, Array]:
        """Kalman's prediction of `(copies, k, 2)` tables; and the first copy's minima and covariances.

        Each is first stiffened a little around `near`, where its minimum is believed to lie.
        """
        rank, width = self.rank, self.width
        densities = np.exp(agility)[:, None] * self._densities
        fading = np.cbrt(2 * densities / reach[:, None] ** 2)
        lost, lasting = np.expm1(-fading * seconds), np.minimum(seconds, 2 / fading)
        coasting, kept = -lost / fading, 1 + lost
        # A step back in time adds no noise.
        kick = self._axes[:, None, None, None] * (densities * np.maximum(coasting, 0))

        work = tables.transpose(3, 4, 0, 1, 2).copy()
        entries, down = work.reshape(width * (width + 1), *tables.shape[:3]), width + 2
        loading = LOADING * entries[::down]
        entries[::down] += loading
        work[:, -1] += loading * near.transpose(2, 0, 1)[:, None]
        # Motion leaves the calibration alone, so only the rest need become a covariance and go back.
        _pivot(work, range(2 * rank))
        for view in (work, work.swapaxes(0, 1)):
            view[:rank] += coasting * view[rank : 2 * rank]
            view[rank : 2 * rank] *= kept
        cross = kick * (lasting / 2)
        for first, noise in (
            (0, cross * (lasting / 1.5)),
            (rank, cross),
            (rank * (width + 1), cross),
            (rank * down, kick),
        ):
            entries[first : first + rank * down : down] += noise
        solved = work[:, :, 0].copy()
        _pivot(solved, range(2 * rank, width))
        _pivot(work, range(2 * rank))
        work[:, :-1] = (work[:, :-1] + work[:, :-1].swapaxes(0, 1)) / 2
        solved = solved.transpose(2, 3, 0, 1)
        return work.transpose(2, 3, 4, 0, 1).copy(), solved[..., -1].copy(), solved[..., :-1].copy()


def _pivot(tables: Array, pivots: range) -> None:
    """Gauss and Jordan's steps, in place: all of them turn [Y | y] into [Y⁻¹ | Y⁻¹y], and each undoes itself.

    The tables lie along the last axes. For many small ones, that is several times faster than LAPACK.
    """
    for pivot in pivots:
        column = tables[:, pivot, None].copy()
        tables[:, pivot], tables[pivot, pivot] = 0, 1
        row = tables[pivot] / column[pivot]
        tables -= column * row
        tables[pivot] = row


def diagonal(tables: Array) -> Array:
    """Y's, as a view."""
    view: Array = np.einsum("...ii->...i", tables[..., :-1])
    return view


class ReleasedFrame(Layout):
    size: int
    laziness: float
    theta: float

    @cached_property
    def motion(self) -> Motion:
        return Motion(self.model)

    @cached_property
    def paired(self) -> bool:
        return any(kind.paired for kind in self.model.kinds)

    @cached_property
    def joint(self) -> bool:
        """Whether one round brings all the readings of a ping together."""
        return self.paired and self.theta + self.laziness < 1e-9

    @property
    def spare(self) -> float:
        """The share of the sensors that a position leaves over."""
        return max(1 - self.model.rank / self.size, 0.0)
