"""Until 0.3.0, each trait was a class attribute of its own, and `keyed` and `sparse` chose the messages."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, ClassVar

from gossipopt.learners.facts import Traits
from gossipopt.messages import Dense, Indexed, Keyed, Message

_ATTRIBUTES = [field.name for field in fields(Traits)]


class ReleasedLearner:
    """The attributes can be read of every learner, and a plugin may still set them."""

    needs_projection: ClassVar[bool]
    needs_network: ClassVar[str]
    default_topology: ClassVar[str]
    compressible: ClassVar[bool]
    conserves_sum: ClassVar[bool]
    takes_late_losses: ClassVar[bool]
    takes_keys: ClassVar[bool]
    takes_raw_rows: ClassVar[bool]
    follows_network: ClassVar[bool]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        own, is_plugin = vars(cls), not cls.__module__.startswith("gossipopt.")
        if "traits" in own:
            for name, value in asdict(own["traits"]).items():
                setattr(cls, name, value)
        elif is_plugin:
            cls.traits = _Derived(_traits_of)  # type: ignore[attr-defined]
        if is_plugin and "message_kind" not in own and getattr(cls, "message_kind", None) is Dense:
            cls.message_kind = _Derived(_kind_of)  # type: ignore[attr-defined]


class _Derived:
    """A property of a class and of its instances alike."""

    def __init__(self, derive: Callable[[Any], Any]) -> None:
        self._derive = derive

    def __get__(self, learner: Any, owner: type) -> Any:
        return self._derive(owner if learner is None else learner)


def _traits_of(learner: Any) -> Traits:
    given = {name: getattr(learner, name) for name in _ATTRIBUTES}
    return Traits(**given | {"follows_time": given["follows_time"] or learner.keyed})


def _kind_of(learner: Any) -> type[Message]:
    return Indexed if learner.sparse else Keyed if learner.keyed else Dense
