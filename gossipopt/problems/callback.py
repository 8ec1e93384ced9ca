"""An adversary that the user writes in Python."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from gossipopt.arrays import Array, row_norms
from gossipopt.errors import InputError, require, suggest
from gossipopt.limits import MAX_DIMENSION
from gossipopt.losses import Loss, Quadratic
from gossipopt.losses.base import concatenate
from gossipopt.problems.base import DEFAULT_SIZE, Context, Problem, Settings
from gossipopt.readers.text import read_text
from gossipopt.sets import DecisionSet

DEFAULT_FUNCTION = "choose_losses"
Reference: TypeAlias = str | Callable[..., Any]


def _file_and_name(reference: str) -> tuple[Path, str] | None:
    file, _, name = (reference, "", "") if reference.endswith(".py") else reference.rpartition(":")
    return (Path(file), name or DEFAULT_FUNCTION) if file.endswith(".py") else None


def _checked(reference: object, info: ValidationInfo) -> Reference:
    if callable(reference):
        return reference
    if isinstance(reference, str) and (found := _file_and_name(reference)):
        folder: Path = (info.context or {}).get("folder", Path())
        return f"{(folder / found[0].expanduser()).resolve()}:{found[1]}"
    require(
        isinstance(reference, str) and ":" in reference,
        "should be 'file.py', 'file.py:function' or 'module:function'",
    )
    return str(reference)


def _as_text(reference: Reference) -> str:
    if isinstance(reference, str):
        return reference
    named = reference if hasattr(reference, "__qualname__") else type(reference)
    return f"{named.__module__}:{named.__qualname__}"


class CallbackSettings(Settings):
    function: Annotated[
        Reference, PlainValidator(_checked), PlainSerializer(_as_text), WithJsonSchema({"type": "string"})
    ]
    """'file.py:function' beside the scenario, 'file.py' for its `choose_losses`, or 'module:function'."""
    dimension: int = Field(ge=1, le=MAX_DIMENSION)
    curvature: float = Field(0.0, ge=0)
    """α: the c of ⟨w, x⟩ + c/2 ‖x‖² if the function returns each w, or else the losses' strong convexity."""
    lipschitz: float | None = Field(None, gt=0)
    """G: a promised bound on every gradient's norm. The paper's default parameters and bounds need it."""


class Callback(Problem[CallbackSettings]):
    """Each round, `function(round_index, decisions)` sees the `(n, d)` decisions and chooses the losses.

    It returns an `(n, d)` array of linear terms, or a `Loss` stack of n. If it has an argument named
    `rng`, that is a generator seeded by the scenario's seed and the round. It runs in the orchestrator;
    only its losses reach the peers. They are all kept, for recovery and for the hindsight solver.
    """

    Settings = CallbackSettings
    reactive = True

    def __init__(self, settings: CallbackSettings, context: Context) -> None:
        super().__init__(settings, context)
        require(not context.live, "a callback cannot run live; use kind = 'tracking' or 'live'")
        self.size, self.dimension = context.size or DEFAULT_SIZE, settings.dimension
        self.rounds, self.strong_convexity = context.rounds or 1000, settings.curvature
        self._name = _as_text(settings.function)
        with self._blamed("does not load"):
            self._function = _load(settings.function)
            self._takes_rng = "rng" in inspect.signature(self._function).parameters
        self._chosen: list[Loss] = []

    def react(self, round_index: int, decisions: Array) -> None:
        if round_index < len(self._chosen):  # a round that is played again keeps its losses
            return
        require(round_index == len(self._chosen), f"a callback's run cannot start at round {round_index + 1}")
        extra = {"rng": np.random.default_rng([self.context.seed, round_index])} if self._takes_rng else {}
        with self._blamed(f"failed in round {round_index + 1}"):
            loss = self._as_loss(self._function(round_index, decisions.copy(), **extra))
            self._check(loss, decisions)
        self._chosen.append(loss)

    def losses(self, start: int, stop: int) -> Loss:
        require(stop <= len(self._chosen), f"the callback has not yet seen the decisions of round {stop}")
        return concatenate(self._chosen[start:stop])

    def lipschitz(self, decision_set: DecisionSet) -> float | None:
        return self.settings.lipschitz

    def _as_loss(self, returned: object) -> Loss:
        """A copy, since the function may fill the same array again."""
        if isinstance(returned, Loss):
            return concatenate([returned])
        shape = self.size, self.dimension
        wanted = f"an array of real numbers with shape {shape}, or a Loss"
        try:
            linear = np.asarray(returned)
        except ValueError:
            raise InputError(f"it returned rows of different lengths; it must return {wanted}") from None
        require(linear.dtype.kind in "biuf", f"it returned {returned!r:.60}; it must return {wanted}")
        require(linear.shape == shape, f"it returned shape {linear.shape}; it must return {wanted}")
        return Quadratic(linear.astype(np.float64, order="C"), self.strong_convexity)

    def _check(self, loss: Loss, decisions: Array) -> None:
        loss.check(self.dimension)
        require(len(loss) == self.size, f"it returned {len(loss)} losses for {self.size} learners")
        form, first = _form(loss), _form(self._chosen[0] if self._chosen else loss)
        require(form == first, f"every round's losses must have one form: {first}, not {form}")
        if isinstance(loss, Quadratic):
            require(
                loss.curvature >= self.strong_convexity,
                f"its losses have curvature {loss.curvature}, below the scenario's {self.strong_convexity}",
            )
        if promised := self.settings.lipschitz:
            norms = row_norms(loss.gradient(decisions))
            require(
                norms.max() <= promised * (1 + 1e-9),
                f"lipschitz is {promised:g}, but learner {norms.argmax()}'s gradient is {norms.max():g} long",
            )

    @contextmanager
    def _blamed(self, event: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"the callback {self._name} {event}: {error}") from error
        except (Exception, SystemExit) as error:
            raise InputError(f"the callback {self._name} {event}: {_described(error)}") from error


def push_back(round_index: int, decisions: Array, rng: np.random.Generator) -> Array:
    """A sample adversary: gradients of length 1 that blame each learner for where it stands.

    >>> push_back(0, np.array([[50.0], [-50.0]]), np.random.default_rng(0))
    array([[ 1.],
           [-1.]])
    """
    linear: Array = np.where(rng.normal(decisions, 0.5) > 0.25, 1.0, -1.0) / np.sqrt(decisions.shape[1])
    return linear


def _load(reference: Reference) -> Callable[..., Any]:
    if not isinstance(reference, str):
        return reference
    function: Callable[..., Any]
    if found := _file_and_name(reference):
        path, name = found
        # A fresh module for every run, so that no run sees the last one's globals.
        module = ModuleType(f"gossipopt_callback_{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        exec(compile(read_text(path), path, "exec"), vars(module))
        if not hasattr(module, name):
            defined = [key for key, value in vars(module).items() if callable(value)]
            raise InputError(f"it has no {name!r}" + (f"; {suggest(name, defined)}" if defined else ""))
        function = getattr(module, name)
    else:
        function = resolve_name(reference)
    require(callable(function), "it is not a function")
    return function


def _described(error: BaseException) -> str:
    """The exception, with the line of the user's code that it came through first."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = (__file__, inspect.getfile(resolve_name))
    theirs = [frame for frame in frames if frame.filename not in ours and not frame.filename.startswith("<")]
    place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


def _form(loss: Loss) -> dict[str, Any]:
    """What must not change between rounds if they are to make one stack."""
    shapes = {name: array.shape for name, array in loss.arrays().items()}
    return {"kind": loss.kind, **{key: getattr(loss, key) for key in loss.__dataclass_fields__}, **shapes}
