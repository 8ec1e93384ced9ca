"""`gossipopt run` and `gossipopt demo`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gossipopt.telemetry.logs import start_logging
from orchestrator.commands.arguments import Certs, Overwrite, ScenarioFile, split_list
from orchestrator.terminal import say

if TYPE_CHECKING:
    from gossipopt.scenarios import Experiment

DEMO = {
    "rounds": 1000,
    "network": {"size": 8},
    "problem": {"kind": "tracking", "targets": 3},
}

Out = Annotated[Path | None, Option(metavar="DIR", help="The run folder; a new one under runs/ by default.")]
Pace = Annotated[float, Option(metavar="SECONDS_PER_ROUND", help="Slow the rounds down to real time.")]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve a live view of the run.")]
DashboardPort = Annotated[int, Option(min=0, max=65535, help="0 picks a free port.")]


def run(
    scenario: ScenarioFile,
    out: Out = None,
    on: Annotated[
        str, Option(metavar="local|sim|ray", help="Peer processes here, no sockets, or Ray.")
    ] = "local",
    processes: Annotated[int | None, Option(metavar="N", help="Pack the learners into N peers.")] = None,
    peers: Annotated[str, Option(metavar="HOST:PORT,...", help="Use running peers, in learner order.")] = "",
    pace: Pace = 0.0,
    save_decisions: Annotated[bool, Option("--save-decisions", help="Write decisions.npy.")] = False,
    resume: Annotated[bool, Option("--resume", help="Go on with the unfinished run in --out.")] = False,
    overwrite: Overwrite = False,
    certs: Certs = None,
    dashboard: Dashboard = False,
    dashboard_host: Annotated[str, Option(help="Where the live view listens.")] = "127.0.0.1",
    dashboard_port: DashboardPort = 0,
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")] = None,
    json_logs: Annotated[bool, Option("--json-logs", help="Log one JSON object a line.")] = False,
    details: Annotated[bool, Option("--details", help="End with every target and learner.")] = False,
) -> None:
    """Run a scenario, and write its results and report."""
    start_logging(logging.INFO, json_logs)
    from gossipopt.scenarios import load

    _run_and_show(
        load(scenario),
        out,
        details,
        on=on,
        processes=processes,
        peers=split_list(peers),
        pace=pace,
        save_decisions=save_decisions,
        resume=resume,
        overwrite=overwrite,
        certs=certs,
        dashboard=(dashboard_host, dashboard_port) if dashboard or dashboard_port else None,
        metrics=metrics,
        json_logs=json_logs,
    )


def demo(
    out: Out = None,
    overwrite: Overwrite = False,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = 0,
) -> None:
    """Track three simulated targets with 8 peer processes; in real time with --dashboard."""
    from gossipopt.scenarios import Experiment

    experiment = Experiment(DEMO, name="demo")
    say("Eight sensors, each a process of its own, follow three moving targets by gossip alone.")
    view = {"dashboard": ("127.0.0.1", dashboard_port), "pace": experiment.problem.tick}
    _run_and_show(
        experiment, out, False, overwrite=overwrite, **(view if dashboard or dashboard_port else {})
    )


def _run_and_show(experiment: "Experiment", out: Path | None, details: bool, **options: Any) -> None:
    from gossipopt.runs import claim_folder
    from orchestrator import running
    from orchestrator.commands.ending import print_ending
    from orchestrator.options import RunOptions

    RunOptions(out=out, **options).check(experiment.size)
    folder = out or claim_folder(None, experiment.name)
    result = running.run(experiment, out=folder, progress=not options.get("json_logs"), **options)
    print_ending(result, folder, details)
