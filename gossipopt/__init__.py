"""Decentralized online learning as a networked service."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossipopt.errors import GossipoptError, InputError, PeerError, StorageError

if TYPE_CHECKING:
    from gossipopt.accounting import Result
    from gossipopt.losses.samples import Gradient, Reading, Row
    from gossipopt.rpc.client import AsyncClient, Client, Credentials, query
    from gossipopt.runs import load_result
    from gossipopt.scenarios import Experiment, load
    from gossipopt.simulator import Simulator, simulate

__all__ = [
    "AsyncClient",
    "Client",
    "Credentials",
    "Experiment",
    "GossipoptError",
    "Gradient",
    "InputError",
    "PeerError",
    "Reading",
    "Result",
    "Row",
    "Simulator",
    "StorageError",
    "load",
    "load_result",
    "query",
    "simulate",
]
__version__ = "0.2.0.dev0"

# Imported on first use, so that a peer does not pay for the simulator and its readers.
_HOMES = {
    "accounting": ["Result"],
    "losses.samples": ["Gradient", "Reading", "Row"],
    "rpc.client": ["AsyncClient", "Client", "Credentials", "query"],
    "runs": ["load_result"],
    "scenarios": ["Experiment", "load"],
    "simulator": ["Simulator", "simulate"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gossipopt.{home}"), name)
    raise AttributeError(f"module 'gossipopt' has no attribute {name!r}")
