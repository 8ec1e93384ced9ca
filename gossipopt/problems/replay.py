"""Linear or quadratic losses replayed from a file."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from gossipopt.arrays import Array, row_norms
from gossipopt.errors import InputError, require, suggest
from gossipopt.limits import MAX_FILE_BYTES
from gossipopt.losses import Quadratic
from gossipopt.problems.base import Context, InputFile, Problem, Settings
from gossipopt.sets import DecisionSet


class ReplaySettings(Settings):
    file: InputFile
    """An .npz with `linear` (T, n, d) and, optionally, a scalar `curvature`."""


class Replay(Problem[ReplaySettings]):
    """The losses ⟨w, x⟩ + c/2 ‖x‖², with every w given."""

    Settings = ReplaySettings

    def __init__(self, settings: ReplaySettings, context: Context) -> None:
        super().__init__(settings, context)
        linear, self.strong_convexity = _read(settings.file)
        self.rounds = context.rounds_from_data(len(linear), str(settings.file))
        self.size = context.size_from_data(linear.shape[1], str(settings.file))
        self.dimension = linear.shape[2]
        self._linear = linear[: self.rounds].reshape(-1, self.dimension)

    def losses(self, start: int, stop: int) -> Quadratic:
        return Quadratic(self._linear[start * self.size : stop * self.size], self.strong_convexity)

    def lipschitz(self, decision_set: DecisionSet) -> float:
        offset = self.strong_convexity * decision_set.anchor
        at_anchor = self._linear + offset if offset.any() else self._linear
        return float(row_norms(at_anchor).max()) + self.strong_convexity * decision_set.reach


def _read(path: Path) -> tuple[Array, float]:
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require(unpacked <= MAX_FILE_BYTES, f"it unpacks to more than {MAX_FILE_BYTES:,} bytes")
        with np.load(path) as arrays:
            for name in sorted(set(arrays) - {"linear", "curvature"}):
                raise InputError(f"unknown array {name!r}; {suggest(name, ['linear', 'curvature'])}")
            require("linear" in arrays, "it has no array named 'linear'")
            linear, curvature = arrays["linear"], np.asarray(arrays.get("curvature", 0.0))
        require({linear.dtype.kind, curvature.dtype.kind} <= set("biuf"), "its arrays must hold real numbers")
        require(linear.ndim == 3 and linear.size, f"linear has shape {linear.shape}, not (T, n, d)")
        require(curvature.size == 1, f"curvature has shape {curvature.shape}; it must be one number")
        require(0 <= curvature.item() < np.inf, f"curvature is {curvature.item()}; it must be 0 or more")
        for t, i, j in np.argwhere(~np.isfinite(linear))[:1]:
            raise InputError(f"linear[{t}, {i}, {j}] (round {t + 1}, learner {i}) is NaN or infinite")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise InputError(f"{path}: not a readable .npz file ({error})") from error
    return np.ascontiguousarray(linear, dtype=np.float64), float(curvature.item())
