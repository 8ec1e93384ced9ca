"""The image and the compose files, on a real Docker engine."""

import json
import math
import time
from contextlib import suppress
from http.client import HTTPConnection

import numpy as np
import pytest

from gossipopt import Client, Credentials, PeerError, Reading, load, query, simulate
from tests.deployment.containers import base_image, brought_up, compose_command, docker
from tests.support.data import ROOT, WHICH_KERNEL
from tests.support.peers import free_ports, gossipopt, wait_for, write_scenario
from tests.support.room import write_room
from tests.support.runs import assert_as_simulated, run_on
from tests.support.virtual import ROOM

pytestmark = [pytest.mark.docker, pytest.mark.xdist_group("docker")]
STARTING = 300  # seconds


@pytest.fixture(scope="module")
def base():
    compose_command()
    return base_image()


def page_state(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/state.json")
    return json.load(connection.getresponse())


def test_the_small_image_serves_a_run_and_says_what_it_lacks(base, tmp_path):
    image, address = "gossipopt-test-peer", f"127.0.0.1:{free_ports(1)[0]}"
    docker("build", "--target", "peer", "--build-arg", f"BASE={base}", "--tag", image, str(ROOT))
    assert int(docker("run", "--rm", image, "du", "-sm", "/opt/gossipopt").split()[0]) < 300
    assert docker("run", "--rm", image, "python", "-c", WHICH_KERNEL).endswith(".so")
    serve = "gossipopt-peer", "--listen", "0.0.0.0:7000", "--insecure"
    container = docker("run", "--detach", "--publish", f"{address}:7000", image, *serve)
    try:
        wait_for(lambda: query(address) == [])
        scenario = {"rounds": 50, "problem": {"kind": "tracking", "targets": 2}}
        assert_as_simulated(run_on([address], scenario, 1), scenario, tolerance=1e-6)
        docker("cp", str(write_room(tmp_path / "room").parent), f"{container}:/state")
        live = "gossipopt-peer --listen 127.0.0.1:0 --scenario room/scenario.toml --learner A 2>&1 || true"
        assert "polars is not installed" in docker("exec", container, "sh", "-c", live)
    finally:
        docker("rm", "--force", container)


def test_the_committed_file_tracks_its_target(base):
    problem = load(ROOT / "examples" / "compose" / "field.toml").problem
    with brought_up(ROOT / "docker-compose.yml", base) as project:
        wait_for(lambda: any(d.round > 100 for d in query("127.0.0.1:7003")), "round 100", STARTING)
        first, second = (
            json.loads(gossipopt("query", "127.0.0.1:7003", "--json").stdout)[0] for _ in range(2)
        )
        assert first["learner"] == 3 and second["round"] > first["round"]
        truth = problem.truth(second["round"], second["round"] + 1)[0]
        assert np.linalg.norm(second["decision"][:2] - truth) < 0.5

        assert docker("exec", project.container("peer-3"), "id", "-u") != "0"
        assert docker("exec", project.container("peer-3"), "python", "-c", WHICH_KERNEL).endswith(".so")
        for service in ("peer-3", "orchestrator"):
            wait_for(lambda service=service: project.inspect(service, ".State.Health.Status") == "healthy")

        def shown_up():
            return [peer["health"] not in ("down", "connecting") for peer in page_state(8050)["peers"]]

        project("stop", "peer-5")
        assert project.inspect("peer-5", ".State.ExitCode") == "0"
        wait_for(lambda: shown_up() == [number != 5 for number in range(8)], "the page to show it down")
        project("start", "peer-5")
        wait_for(lambda: all(shown_up()), "the page to show it back")
    assert docker("ps", "--all", "--quiet", "--filter", f"name={project.name}") == ""


def test_under_tls_a_killed_container_and_a_cut_network_recover_exactly(base, tmp_path):
    tables = {"rounds": 1500, "network": {"size": 3}, "problem": {"kind": "tracking", "tick": 0.02}}
    scenario = write_scenario(tmp_path, tables | {"recovery": {"checkpoint_every": 100, "patience": 120.0}})
    *ports, page = free_ports(4)
    options = ["--tls", "--port", ports[0], "--dashboard-port", page, "--build", ROOT]
    gossipopt("compose", scenario, "--out", tmp_path / "docker-compose.yml", *options)
    reader = Credentials.load(tmp_path / "certs")

    with (
        brought_up(tmp_path / "docker-compose.yml", base) as project,
        Client(f"127.0.0.1:{ports[0]}", reader) as client,
    ):

        def reach(rounds):
            wait_for(lambda: client.status().round >= rounds, f"round {rounds}", STARTING)

        reach(150)
        with pytest.raises(PeerError, match="TLS"):
            query(client.address)
        # Docker takes `docker kill` for a wish to stop, so the crash comes from inside.
        docker("exec", "--detach", project.container("peer-1"), "sh", "-c", "kill -9 -1")
        wait_for(lambda: project.inspect("peer-1", ".RestartCount") == "1", "the container to restart itself")
        reach(client.status().round + 150)

        network, cut = f"{project.name}_default", ["peer-1", "peer-2"]
        address = f'(index .NetworkSettings.Networks "{network}").IPAddress'
        before = {service: project.inspect(service, address) for service in cut}
        for service in cut:
            docker("network", "disconnect", network, project.container(service))
        time.sleep(8)
        # Docker hands out the lowest free address, so this order swaps the two.
        for service in sorted(cut, key=before.get, reverse=True):
            docker("network", "connect", "--alias", service, network, project.container(service))
        assert all(project.inspect(service, address) != before[service] for service in cut)

        wait_for(lambda: project.inspect("orchestrator", ".State.Status") == "exited", "the end", STARTING)
        docker("cp", f"{project.container('orchestrator')}:/state/run/summary.json", tmp_path)
        average = client.decisions()[0].average

    summary, expected = (
        json.loads((tmp_path / "summary.json").read_text()),
        simulate(scenario, save_decisions=True),
    )
    assert summary["complete"] and summary["recoveries"] >= 2
    np.testing.assert_allclose(summary["rmse"], expected.summary["rmse"], rtol=1e-9)
    np.testing.assert_allclose(average, expected.decisions[:, 0].mean(axis=0), rtol=0, atol=1e-9)


def test_a_live_site_is_fed_and_keeps_its_description_through_a_restart(base, tmp_path):
    *ports, page = free_ports(5)
    options = ["--live", "--tls", "--port", ports[0], "--dashboard-port", page, "--build", ROOT]
    gossipopt("compose", write_room(tmp_path), "--out", tmp_path / "docker-compose.yml", *options)

    def client(number, identity):
        return Client(f"127.0.0.1:{ports[number]}", Credentials.load(tmp_path / "certs", identity))

    def is_shown():
        for number, corner in enumerate(ROOM.values()):
            with client(number, f"feeder-{number}") as feeder:
                feeder.feed(Reading("range", math.dist(corner, (2, 4))))
        with suppress(OSError):
            targets = (page_state(page)["field"] or {}).get("targets", [])
            return any(math.dist((each["x"], each["y"]), (2, 4)) < 0.2 for each in targets)

    with brought_up(tmp_path / "docker-compose.yml", base) as project, client(0, "operator") as operator:
        wait_for(is_shown, "the target in the live view", STARTING)
        wait_for(lambda: project.inspect("peer-1", ".State.Health.Status") == "healthy")
        operator.move("C", (9, 9))
        project("restart")
        with client(2, "reader") as reader:
            wait_for(
                lambda: {member.state for member in reader.site().members} == {"up"}, "the site", STARTING
            )
            wait_for(lambda: reader.site().members[2].position == [9, 9])
