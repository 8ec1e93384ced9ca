"""`gossipopt run` and `gossipopt demo`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gossipopt.telemetry.logs import start_logging
from orchestrator.commands.arguments import Certs, Overwrite, ScenarioFile, split_list
from orchestrator.terminal import cell, print_table, say

if TYPE_CHECKING:
    from gossipopt.accounting import Result
    from gossipopt.scenarios import Experiment

LISTED_LEARNERS = 12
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
) -> None:
    """Run a scenario, and write its results and report."""
    start_logging(logging.INFO, json_logs)
    from gossipopt.scenarios import load

    _run_and_show(
        load(scenario),
        out,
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
    _run_and_show(experiment, out, overwrite=overwrite, **(view if dashboard or dashboard_port else {}))


def _run_and_show(experiment: "Experiment", out: Path | None, **options: Any) -> None:
    from gossipopt.runs import claim_folder
    from orchestrator import running
    from orchestrator.options import RunOptions

    RunOptions(out=out, **options).check(experiment.size)
    folder = out or claim_folder(None, experiment.name)
    _show(result := running.run(experiment, out=folder, progress=not options.get("json_logs"), **options))
    if result.summary.get("track"):
        say(f"Track: {folder / 'track.csv'}")
    say(f"Report: {folder / 'report.html'}")


def _show(result: "Result") -> None:
    from orchestrator.report.measures import fit_of
    from orchestrator.report.wording import against_a_path

    summary = result.summary
    if summary["rmse"] is None and (fit := fit_of(result)):
        _show_fit(fit)
    else:
        _show_measures(result)
    _show_track(result)
    bound = "no regret bound applies" if result.bound is None else f"regret bound {cell(result.bound)}"
    speed = f"{summary['rounds']:,} rounds at {summary['rounds_per_second']:,.0f} a second"
    say(f"{summary['algorithm']}: {speed}, {summary['bytes_sent']:,} bytes of gossip, {bound}")
    for sentence in against_a_path(result):
        say(sentence)


def _show_track(result: "Result") -> None:
    from orchestrator.report.positions import length, target_rows, targets_of, track_of

    if targets_of(result):
        header, rows = target_rows(result)
        say()
        print_table(header, rows[:LISTED_LEARNERS])
        if len(rows) > LISTED_LEARNERS:
            say(f"and {len(rows) - LISTED_LEARNERS:,} more targets")
    if (track := track_of(result)).get("median") is not None:
        median, most = (length(result, track[key]) for key in ("median", "p95"))
        say(f"Error at sensor {track['sensor']}: median {median}, 95th percentile {most}")


def _show_fit(fit: list[dict[str, Any]]) -> None:
    """Without a true position, a regret says nothing of how well a target was tracked."""
    say("With no truth to score against, here is how well each sensor's readings fit, the worst first:")
    print_table(
        ["Sensor", "Reading", "Offset", "Scatter"], (list(row.values()) for row in fit[:LISTED_LEARNERS])
    )


def _show_measures(result: "Result") -> None:
    summary, metrics = result.summary, result.summary["metrics"]
    scored = summary["sampled"] or range(summary["learners"])
    keys = [*metrics, "regret"]
    titles = [about["label"] + (f" ({about['unit']})" if about["unit"] else "") for about in metrics.values()]
    if len(scored) <= LISTED_LEARNERS:
        rows = [
            [summary["names"][i] if summary["names"] else i, *(summary[key][i] for key in keys)]
            for i in scored
        ]
    else:
        import numpy as np

        rows = [
            [label, *(float(np.nanquantile(result.metric(key), share)) for key in keys)]
            for label, share in {"lowest": 0.0, "median": 0.5, "highest": 1.0}.items()
        ]
    print_table(["Learner", *titles, "Regret"], rows)
