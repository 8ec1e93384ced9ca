"""Graphs, gossip weights and mixing."""

from gossipopt.networks import topologies
from gossipopt.networks.averaging import gossip, mixing_coefficient, mixing_steps
from gossipopt.networks.faults import Fate, Faults
from gossipopt.networks.mixing import Mixer, TolerantMixer
from gossipopt.networks.network import Network
from gossipopt.networks.released import Heard, Keyed, Labels
from gossipopt.networks.schedule import Schedule

__all__ = [
    "Fate",
    "Faults",
    "Heard",
    "Keyed",
    "Labels",
    "Mixer",
    "Network",
    "Schedule",
    "TolerantMixer",
    "gossip",
    "mixing_coefficient",
    "mixing_steps",
    "topologies",
]
