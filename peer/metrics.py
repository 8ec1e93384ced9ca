"""What a peer tells Prometheus. Counters start again with each run and each recovery."""

import time
from collections.abc import Iterator

from gossipopt.networks import Fate
from gossipopt.telemetry.metrics import Measure
from peer.host import Host
from peer.transport import now


def measures(host: Host) -> Iterator[Measure]:
    run = host.run
    yield Measure("round", "Finished rounds.", run.round if run else 0)
    yield Measure("refusals_total", "Calls turned down.", dict(host.refusals), "code")
    if host.credentials:
        left = host.credentials.expiry.timestamp() - time.time()
        yield Measure("certificate_seconds", "Time until the certificate expires.", left)
    if host.live:
        yield from host.live.node.diagnostics.measures(now())
    if run is None:
        return
    yield Measure("rounds_total", "Rounds played.", run.timed_rounds)
    yield Measure("round_seconds_total", "Time in those rounds, waiting included.", run.round_seconds)
    missed = {fate.name.lower(): run.mixer.missed[fate] for fate in list(Fate)[1:]}
    yield Measure("missed_messages_total", "Messages gone without.", missed, "cause")
    links = {str(peer): link for peer, link in run.links().items()}
    for name, description, values in (
        ("wait_seconds_total", "Time spent waiting.", {k: link.wait_seconds for k, link in links.items()}),
        ("sent_bytes_total", "Gossip written.", {k: link.bytes_sent for k, link in links.items()}),
        (
            "reconnects_total",
            "Streams after the first.",
            {k: max(link.connections - 1, 0) for k, link in links.items()},
        ),
        ("link_up", "Whether the stream is open.", {k: link.connected for k, link in links.items()}),
    ):
        yield Measure(name, description, values, "neighbour")
