"""The manual of 0.2.0 pointed to the module `gossipopt.networks.keyed`."""

import sys

from gossipopt import messages
from gossipopt.messages import Heard, Keyed, Labels

__all__ = ["Heard", "Keyed", "Labels"]

sys.modules["gossipopt.networks.keyed"] = messages
