"""Decentralized online learning as a networked service."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossipopt.errors import GossipoptError, InputError, PeerError, StorageError

if TYPE_CHECKING:
    from gossipopt.accounting import Result
    from gossipopt.scenarios import Experiment, load
    from gossipopt.simulator import Simulator, simulate

__all__ = [
    "Experiment",
    "GossipoptError",
    "InputError",
    "PeerError",
    "Result",
    "Simulator",
    "StorageError",
    "load",
    "simulate",
]

# Imported on first use, so that a peer does not pay for the simulator and its readers.
_HOMES = {
    "Experiment": "scenarios",
    "Result": "accounting",
    "Simulator": "simulator",
    "load": "scenarios",
    "simulate": "simulator",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gossipopt' has no attribute {name!r}")
    return getattr(import_module(f"gossipopt.{_HOMES[name]}"), name)
