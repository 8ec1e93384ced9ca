"""Check a table with pydantic, and word the first fault for the user."""

import inspect
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError, create_model

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, suggest
from gossipopt.problems import Settings

M = TypeVar("M", bound=BaseModel)

_NUMBERS = list[float] | list[list[float]]
_AS_TOML: dict[Any, Any] = {
    Array: _NUMBERS,
    IntArray: list[int] | list[list[int]],
    Array | float: float | _NUMBERS,
}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


@cache
def keys_of(function: Callable[..., Any]) -> type[Settings]:
    """A model of a set's fields or of `derive`'s keywords: every argument after the first."""
    hints = typing.get_type_hints(function)
    fields: dict[str, Any] = {
        key.name: (
            _AS_TOML.get(hints[key.name], hints[key.name]),
            ... if key.default is key.empty else key.default,
        )
        for key in list(inspect.signature(function).parameters.values())[1:]
    }
    return create_model(function.__qualname__, __base__=Settings, **fields)


def validate(model: type[M], table: Mapping[str, Any], folder: Path, name: str = "", also: str = "") -> M:
    """`name` is the table's, for messages; `also` is a known key that the caller took out."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as invalid:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        fault = min(invalid.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    owner, keys = _follow(model, fault["loc"])
    *tables, key = [name] * bool(name) + keys or [""]
    place = f"[{'.'.join(tables)}] " if tables else ""
    if fault["type"] == "extra_forbidden":
        known = [*owner.model_fields, *filter(None, [also])]
        raise InputError(f"{place}unknown key {key!r}; {suggest(key, known)}")
    if fault["type"] == "missing":
        raise InputError(f"{place}{key} is missing")
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if isinstance(fault["input"], Mapping):
        raise InputError(f"[{'.'.join([*tables, key])}] {reason}" if key else reason)
    raise InputError(f"{place}{key} = {fault['input']!r:.60}: {reason}")


def _follow(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[type[BaseModel], list[str]]:
    """The keys along pydantic's path, without its list indices and union labels, and the last key's model."""
    owner, keys = model, []
    inner: type[BaseModel] | None = model
    for step in location:
        if isinstance(step, str) and inner is not None:
            owner, field = inner, inner.model_fields.get(step)
            inner = _model_in(field.annotation) if field else None
            keys.append(step)
    return owner, keys


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
