"""Where a run's peers come from: already running, started here, or placed on Ray."""

from orchestrator.launch.cluster import Cluster

__all__ = ["Cluster"]
