"""The keys of the routing problem."""

from pydantic import Field

from gossipopt.problems.base import InputFile, Settings
from gossipopt.readers.format import TableFormat


class RoutingSettings(Settings):
    file: InputFile | None = None
    """The backbone: GML, GraphML or an edge list. By default the links in `costs`, or else a grid."""
    source: str | int | None = None
    """The node where the traffic starts; by default the one farthest from the target."""
    target: str | int | None = None
    """The node where it ends; by default the one farthest from the source."""
    costs: InputFile | None = None
    """A table of time, source, target and cost. Without it, congestion is made from the seed."""
    costs_format: TableFormat | None = None
    congestion: float = Field(2.0, ge=0, le=1e6)
    """A simulated link costs its length, times 1 + congestion × its load between 0 and 1."""
    period: int = Field(200, ge=1)
    """Rounds in a simulated day, over which the loads rise and fall."""
