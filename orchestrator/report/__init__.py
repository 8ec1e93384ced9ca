"""Self-contained pages about finished runs."""

from orchestrator.report.run import write_report

__all__ = ["write_report"]
