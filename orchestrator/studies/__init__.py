"""Studies: many runs gathered into one table and one page."""

from orchestrator.studies.comparison import Comparison
from orchestrator.studies.folders import rebuild, save_study
from orchestrator.studies.reproduction import Reproduction

__all__ = ["Comparison", "Reproduction", "rebuild", "save_study"]
