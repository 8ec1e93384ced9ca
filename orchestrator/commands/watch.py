"""`gossipopt watch`: the live view of running peers."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.commands.arguments import Certs, credentials_in, split_list

DEFAULT_PORT = 8050


def watch(
    addresses: Annotated[list[str], typer.Argument(metavar="HOST:PORT...", help="The peers to show.")],
    port: Annotated[int, typer.Option(help="The page's port; 0 takes any free one.")] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(help="Where the page listens. Whoever can reach it sees the decisions.")
    ] = "127.0.0.1",
    certs: Certs = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scenario being run; adds the true path and the error."),
    ] = None,
) -> None:
    """Serve a read-only page that shows running peers, until Ctrl-C."""
    from gossipopt.errors import require
    from gossipopt.scenarios import load
    from orchestrator.dashboard import Dashboard

    # `run --peers` takes its addresses with commas, so the same list can be pasted here.
    peers = split_list(",".join(addresses))
    require(peers, "give the HOST:PORT of at least one peer")
    credentials = credentials_in(certs)
    experiment = load(scenario) if scenario else None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Dashboard(host, port, experiment=experiment) as dashboard:
        dashboard.follow(peers, credentials)
        typer.echo(f"Live view: {dashboard.url} (Ctrl-C ends it)")
        while True:
            time.sleep(60)
