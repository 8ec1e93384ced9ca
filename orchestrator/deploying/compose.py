"""A docker-compose file for a scenario, in the subset that docker-compose 1.29 and Compose v2 share."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from gossipopt.errors import require
from gossipopt.rpc.authority import write_certificates
from gossipopt.rpc.identities import ORCHESTRATOR, peer_name
from gossipopt.scenarios import Experiment, load, read_scenario
from orchestrator.options import RunOptions

IMAGE = "${GOSSIPOPT_IMAGE:-gossipopt}"
BASE = "${GOSSIPOPT_BASE:-python:3.12-slim}"
PEER_PORT, DASHBOARD_PORT = 7000, 8050
STATE, INPUT, CERTS = "/state", PurePosixPath("/input"), "/certs"
HEADER = "# Written by `gossipopt compose`. Start it with `docker compose up`, or `docker-compose up`.\n"


@dataclass(frozen=True)
class Deployment:
    """The options of `gossipopt compose`. Paths in the file are relative to `home`, where it lies."""

    home: Path
    processes: int | None = None
    pace: float | None = None
    port: int = PEER_PORT
    dashboard_port: int = DASHBOARD_PORT
    certs: Path | None = None
    build: Path | None = None

    def relative(self, path: Path) -> str:
        relative = os.path.relpath(path.resolve(), self.home)
        return _literal(relative if relative.split("/")[0] in (".", "..") else f"./{relative}")

    def mount(self, source: Path, target: object) -> dict[str, Any]:
        return {
            "type": "bind",
            "source": self.relative(source),
            "target": _literal(str(target)),
            "read_only": True,
        }


def compose_file(scenario: Path, deployment: Deployment) -> str:
    experiment = load(scenario)
    count = RunOptions(processes=deployment.processes).peer_count(experiment.size)
    ports = range(deployment.port, deployment.port + count)
    require(ports[-1] < 2**16, f"{count} peers do not fit above port {deployment.port}")
    require(deployment.dashboard_port not in ports, "the dashboard's port is among the peers' ports")
    if deployment.certs:
        write_certificates(deployment.certs, count)
    peers = {peer_name(number): _peer(port) for number, port in enumerate(ports)}
    services = {**peers, ORCHESTRATOR: _orchestrator(scenario, experiment, list(peers), deployment)}
    for name, service in services.items():
        services[name] = _container(name, service, deployment)
    # One service builds the image that all use; the others depend on nothing, and may start in any order.
    if context := deployment.build or _checkout():
        services[peer_name(0)]["build"] = {"context": deployment.relative(context), "args": {"BASE": BASE}}
    document = {"services": services, "volumes": {name: {} for name in services}}
    return HEADER + yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=110)


def _peer(port: int) -> dict[str, Any]:
    return {
        "command": ["gossipopt-peer"],
        "environment": {"GOSSIPOPT_PEER_LISTEN": f"0.0.0.0:{PEER_PORT}", "GOSSIPOPT_PEER_STATE_DIR": STATE},
        "ports": [f"127.0.0.1:{port}:{PEER_PORT}"],
        "healthcheck": {"test": ["CMD", "gossipopt-peer", "--check"], "interval": "15s", "timeout": "10s"},
        "restart": "unless-stopped",
    }


def _orchestrator(
    scenario: Path, experiment: Experiment, peers: list[str], deployment: Deployment
) -> dict[str, Any]:
    mounts = _inputs(scenario.absolute())
    pace = experiment.problem.tick or 0.0 if deployment.pace is None else deployment.pace
    command = [
        "gossipopt",
        "run",
        _literal(str(next(iter(mounts)))),
        "--out",
        f"{STATE}/run",
        "--resume",
        "--overwrite",
    ]
    command += ["--peers", ",".join(f"{peer}:{PEER_PORT}" for peer in peers), "--pace", str(pace)]
    command += ["--dashboard", "--dashboard-host", "0.0.0.0", "--dashboard-port", str(DASHBOARD_PORT)]
    probe = f"import socket; socket.create_connection(('127.0.0.1', {DASHBOARD_PORT}), 5)"
    return {
        "command": command,
        "ports": [f"127.0.0.1:{deployment.dashboard_port}:{DASHBOARD_PORT}"],
        "healthcheck": {"test": ["CMD", "python", "-c", probe], "interval": "15s", "timeout": "10s"},
        "restart": "on-failure",
        "depends_on": peers,
        "volumes": [deployment.mount(source, target) for target, source in mounts.items()],
    }


def _container(name: str, service: dict[str, Any], deployment: Deployment) -> dict[str, Any]:
    """What every service has: the image, a volume for its state, and TLS or the explicit lack of it."""
    is_peer, volumes = name != ORCHESTRATOR, [f"{name}:{STATE}", *service.get("volumes", [])]
    container = {"image": IMAGE, "init": True, **service, "volumes": volumes}
    if deployment.certs:
        volumes.append(deployment.mount(deployment.certs / name, CERTS))
        container.setdefault("environment", {})["GOSSIPOPT_PEER_CERTS" if is_peer else "GOSSIPOPT_CERTS"] = (
            CERTS
        )
        container["user"] = _key_owner(deployment.certs / name)
    elif is_peer:
        container["environment"]["GOSSIPOPT_PEER_INSECURE"] = "true"
    return container


def _key_owner(folder: Path) -> str:
    """Keys stay private, so a container runs as their owner. Root's are handed to the image's own user."""
    if folder.stat().st_uid == 0:
        for path in (folder, *folder.iterdir()):
            os.chown(path, 10001, 10001)
    return f"{folder.stat().st_uid}:{folder.stat().st_gid}"


def _inputs(scenario: Path) -> dict[PurePosixPath, Path]:
    """The scenario, first, and each file that it names, placed so that its paths lead to them."""
    folder = scenario.parent
    texts = list(_strings(read_scenario(scenario)))
    require(
        not any(text.startswith("~/") for text in texts),
        f"{scenario}: a container has no ~; write the path out",
    )
    written = [text for text in texts if os.path.isfile(folder / text)]  # noqa: PTH113 - never raises
    climbs = [Path(os.path.normpath(text)).parts.count("..") for text in written]
    inside = INPUT.joinpath(*["_"] * max(climbs, default=0))
    files = {PurePosixPath(os.path.normpath(inside / text)): folder / text for text in written}
    return {inside / scenario.name: scenario, **files}


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from (value, value.rpartition(":")[0])  # a callback is written FILE:FUNCTION
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _checkout() -> Path | None:
    """The source tree to build from: the one installed from, or else the working directory."""
    places = Path(__file__).parents[2], Path.cwd()
    return next(
        (p for p in places if (p / "Dockerfile").exists() and (p / "proto" / "gossipopt").exists()), None
    )


def _literal(text: str) -> str:
    """Compose would expand a dollar sign."""
    return text.replace("$", "$$")
