"""A read-only page that shows a run while it goes on."""

from orchestrator.dashboard.service import Dashboard

__all__ = ["Dashboard"]
