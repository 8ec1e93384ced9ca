"""`gossipopt report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from orchestrator.terminal import say


def report(folder: Annotated[Path, Argument(metavar="DIR", show_default=False)]) -> None:
    """Rebuild the report.html of a run or a comparison."""
    if (folder / "study.json").exists():
        from orchestrator.studies import rebuild

        page = rebuild(folder)
    else:
        from gossipopt.runs import load_result
        from orchestrator.report import write_report

        page = write_report(load_result(folder), folder)
    say(f"Report: {page}")
