"""Online routing on a backbone whose link costs change."""

from gossipopt.problems.routing.problem import Routing

__all__ = ["Routing"]
