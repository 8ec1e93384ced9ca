"""Ways in which other gRPC and gossip systems have failed their users.

The lowest declared versions are tested in tests/deployment/test_install.py, and a name that moves to
another address in tests/deployment/test_compose.py.
"""

import json
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import grpc
import numpy as np
import psutil
import pytest

from gossipopt import InputError, PeerError, load, load_result, query
from gossipopt.limits import MAX_DIMENSION
from gossipopt.rpc.codec import decode_tensor
from gossipopt.rpc.transport import KEEPALIVE_MS, KEEPALIVE_TIMEOUT_MS, PROTOCOL
from orchestrator.running import run
from tests.support.data import ROOT
from tests.support.peers import (
    addresses,
    free_address,
    gossipopt,
    is_alive,
    refusal,
    wait_for,
    write_scenario,
)
from tests.support.protocol import Driver, Neighbour, frame, synthetic
from tests.support.runs import assert_as_simulated, run_on

pooled = pytest.mark.xdist_group("pool")


@pooled
@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("topology", ["ring", "path", "grid", "star", "complete", "expander", "geometric"])
def test_every_topology_finishes(pool, topology, size):
    scenario = synthetic(size, 20, network={"topology": topology, "size": size})
    assert_as_simulated(run_on(pool, scenario), scenario)


@pooled
def test_an_early_message_waits(pool):
    with Driver(pool[0], synthetic(2)) as driver, Neighbour(pool[0]) as neighbour:
        driver.claim()
        with ThreadPoolExecutor() as threads:
            configured = threads.submit(driver.configure)
            neighbour.greet(0, 1)
            configured.result()
        neighbour.send(frame(0, [0.5, 0, 0]))
        neighbour.send(frame(1, [0, 0, 0]))
        time.sleep(0.3)
        played = decode_tensor(driver.ask(driver.ticks(0, 2)).report.decisions)
    gradient = driver.experiment.problem.losses(0, 1).linear[1]
    expected = -gradient - np.array([0.25, 0, 0])
    np.testing.assert_allclose(played[1, 0], expected / max(np.linalg.norm(expected), 1))


def test_peers_start_in_any_order_and_after_the_orchestrator(processes, tmp_path):
    first, second = free_address(), free_address()
    scenario = write_scenario(tmp_path, synthetic(2, recovery={"patience": 90.0}))
    out = ["--out", tmp_path / "out", "--save-decisions"]
    orchestrator = processes.command("run", scenario, *out, "--peers", f"{first},{second}")
    wait_for((tmp_path / "out" / "peers.json").exists)
    processes.peer(address=second).ready()
    processes.peer(address=first)
    assert orchestrator.wait() == 0, orchestrator.output
    assert_as_simulated(tmp_path / "out", scenario)


@pytest.mark.slow
def test_a_late_joiner_with_no_state_catches_up(processes, tmp_path):
    peers, scenario = processes.peers(2), synthetic(2, 1500, recovery={"patience": 90.0})
    with ThreadPoolExecutor() as threads:
        running = threads.submit(
            run, scenario, peers=addresses(peers).split(","), save_decisions=True, pace=0.002
        )
        peers[1].reach(600)
        peers[1].kill()
        peers[1].start()
        assert assert_as_simulated(running.result(), scenario).summary["recoveries"] == 1


@pytest.mark.slow
def test_a_long_pause_is_survived(processes):
    pause = 1.5 * (KEEPALIVE_MS + KEEPALIVE_TIMEOUT_MS) / 1000
    metrics = free_address()
    peers = [processes.peer("--metrics", metrics).ready(), processes.peer().ready()]
    result = run(synthetic(2, 1), peers=[peer.address for peer in peers], pace=pause)
    assert result.summary["complete"] and result.summary["recoveries"] == 0
    with socket.create_connection(metrics.split(":")) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert b'gossipopt_reconnects_total{neighbour="1"} 0.0' in connection.makefile("rb").read()


@pytest.mark.slow
def test_a_decision_of_a_million_numbers(processes):
    peers, scenario = addresses(processes.peers(2)).split(","), synthetic(2, 3, dimension=10**6)
    assert_as_simulated(run_on(peers, scenario), scenario)
    assert query(peers[0])[0].decision.shape == (10**6,)
    with pytest.raises(InputError, match=str(MAX_DIMENSION)):
        load(synthetic(2, dimension=MAX_DIMENSION + 1))


def test_a_proxy_in_the_environment_is_ignored_and_a_clean_run_is_quiet(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = {"no_proxy": "", **dict.fromkeys(["http_proxy", "https_proxy", "grpc_proxy"], url)}
        done = gossipopt("run", write_scenario(tmp_path, synthetic(2)), env=environment, cwd=tmp_path)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert re.fullmatch(r"peers: \S+ \S+\n", done.stderr)


@contextmanager
def long_run(processes, tmp_path):
    """A run in progress, and the peers that it launched."""
    scenario = write_scenario(tmp_path, synthetic(2, 10**6))
    orchestrator = processes.command("run", scenario, "--out", tmp_path / "out", "--pace", 0.01)
    listing = wait_for(lambda: json.loads((tmp_path / "out" / "peers.json").read_text()))
    wait_for(lambda: any(decision.round > 10 for decision in query(listing["addresses"][0])))
    children = psutil.Process(orchestrator.process.pid).children()
    assert sorted(child.pid for child in children) == sorted(listing["process_ids"])
    yield orchestrator, children
    wait_for(lambda: not any(map(is_alive, children)), "the peers to end")


def test_peers_are_spawned_and_end_with_a_killed_launcher(processes, tmp_path):
    with long_run(processes, tmp_path) as (orchestrator, children):
        assert all("peer_command()" in child.cmdline()[3] for child in children)
        orchestrator.kill()


def test_no_code_forks():
    sources = [path for top in ("gossipopt", "peer", "orchestrator") for path in (ROOT / top).rglob("*.py")]
    for text in (path.read_text() for path in sources):
        assert "os.fork" not in text
        assert not re.search("multiprocessing|ProcessPoolExecutor", text) or '"spawn"' in text


def test_ctrl_c_is_quiet_saves_the_results_and_leaves_no_process(processes, tmp_path):
    with long_run(processes, tmp_path) as (orchestrator, children):
        orchestrator.process.send_signal(signal.SIGINT)
        assert orchestrator.wait() == 130
        assert not any(map(is_alive, children))
    assert re.fullmatch(r"peers: .*\nthe first \d+ rounds are saved in .*\n", orchestrator.output)
    summary = load_result(tmp_path / "out").summary
    assert summary["rounds"] > 5 and not summary["complete"]


@pytest.mark.slow
def test_a_restarted_peer_is_dialled_again_at_once(processes, tmp_path):
    """After an absence in which gRPC's own backoff would have grown to many seconds."""
    scenario = write_scenario(tmp_path, {"network": {"size": 2}, "problem": {"kind": "live", "dimension": 2}})
    first, second = processes.live_peers(scenario, 2, "--tick", 0.05)
    second.kill()
    time.sleep(8)
    second.start()
    second.ready()
    back = first.status().round
    wait_for(lambda: first.status().links[0].connected)
    # Counted in the dialling peer's own ticks, which a busy machine holds up too.
    assert (first.status().round - back) * 0.05 <= 2


@pooled
def test_a_second_server_on_a_port_fails(pool):
    for address in (pool[0], pool[0].replace("127.0.0.1", "localhost")):
        message = refusal("--listen", address, program="gossipopt-peer")
        assert f"port {pool[0].split(':')[1]}" in message and "in use" in message


@contextmanager
def web_server():
    class Quiet(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Quiet) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@contextmanager
def other_grpc_server():
    server = grpc.server(ThreadPoolExecutor(1))
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield f"127.0.0.1:{port}"
    server.stop(0)


@pytest.mark.parametrize("server", [web_server, other_grpc_server])
def test_the_wrong_kind_of_server_is_named(server):
    with server() as address:
        with pytest.raises(PeerError, match=f"{address} is no gossipopt peer"):
            query(address)
        with pytest.raises(PeerError, match=f"{address} is no gossipopt peer"):
            run(synthetic(1, recovery={"patience": 0.5}), peers=[address])


@pooled
def test_another_protocol_version_is_named_with_ours(pool):
    with Driver(pool[0]) as driver, pytest.raises(grpc.RpcError, match=f"version {PROTOCOL}.*version 99"):
        driver.claim(protocol=99)


def test_missing_certificates_never_mean_plaintext(tmp_path):
    assert "tls.crt" in refusal("--listen", "127.0.0.1:0", "--certs", tmp_path, program="gossipopt-peer")
    gossipopt("certs", tmp_path, "--peers", 1)
    (tmp_path / "peer-0" / "tls.key").unlink()
    arguments = ["--listen", "127.0.0.1:0", "--certs", tmp_path / "peer-0", "--insecure"]
    assert "tls.key" in refusal(*arguments, program="gossipopt-peer")
