"""A Prometheus endpoint that reads plain counters when scraped, so rounds pay nothing for it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from gossipopt.errors import InputError
from gossipopt.rpc.transport import split_address


@dataclass(frozen=True)
class Measure:
    """A counter if `name` ends in _total, else a gauge. With a `label`, `value` is a mapping."""

    name: str
    description: str
    value: float | Mapping[str, float]
    label: str = ""


@contextmanager
def serve_metrics(address: str | None, read: Callable[[], Iterable[Measure]]) -> Iterator[None]:
    """Serve at HOST:PORT for the length of the block; without an address, do nothing."""
    if address is None:
        yield
        return
    from prometheus_client import CollectorRegistry, start_http_server
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

    class Collector:
        def collect(self) -> Iterator[Metric]:
            for measure in read():
                kind = CounterMetricFamily if measure.name.endswith("_total") else GaugeMetricFamily
                labels = [measure.label] if measure.label else []
                family = kind(f"gossipopt_{measure.name}", measure.description, labels=labels)
                values = measure.value if isinstance(measure.value, Mapping) else {"": measure.value}
                for key, value in values.items():
                    family.add_metric([key] * len(labels), value)
                yield family

    registry = CollectorRegistry()
    registry.register(Collector())
    host, port = split_address(address)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"cannot serve metrics on {address}: {error.strerror}") from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
