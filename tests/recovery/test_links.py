"""Links that break, and peers that do not wait."""

import select
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread

import numpy as np
import pytest

from gossipopt import simulate
from orchestrator.running import run
from tests.support.peers import wait_for
from tests.support.protocol import synthetic
from tests.support.runs import assert_as_simulated


class Cable(ThreadingTCPServer):
    """A TCP relay. While `cut`, the gossip streams through it break, and new ones are closed."""

    daemon_threads = True

    def __init__(self, target):
        self.target, self.cut = target.split(":"), False
        super().__init__(("127.0.0.1", 0), Relay)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_):
        pass


class Relay(BaseRequestHandler):
    def handle(self):
        with socket.create_connection(self.server.target) as far:
            other, is_gossip = {self.request: far, far: self.request}, False
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for end in select.select(list(other), [], [])[0]:
                    data = end.recv(2**16)
                    is_gossip |= b"GossipService" in data
                    if not data or (is_gossip and self.server.cut):
                        return
                    other[end].sendall(data)


def test_a_cut_link_heals_exactly_with_no_step_back(processes):
    peers, scenario = processes.peers(2), synthetic(2, 1000)
    with Cable(peers[1].address) as cable, ThreadPoolExecutor() as threads:
        through = [peers[0].address, cable.address]
        running = threads.submit(run, scenario, peers=through, save_decisions=True, pace=0.005)
        for moment in (50, 200, 350):
            peers[0].reach(moment)
            cable.cut = True
            wait_for(lambda: not peers[0].status().links[0].connected, "the link to break")
            cable.cut = False
        assert assert_as_simulated(running.result(), scenario).summary["recoveries"] == 0
        cable.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_keep_going_does_without_a_peer_and_takes_it_back(processes, tmp_path, fault):
    peers = processes.peers(3, state=tmp_path)
    scenario = synthetic(3, 2500, recovery={"mode": "keep-going", "deadline": 0.1, "checkpoint_every": 50})
    with ThreadPoolExecutor() as threads:
        listed = [peer.address for peer in peers]
        running = threads.submit(run, scenario, peers=listed, save_decisions=True, pace=0.01)
        peers[1].reach(100)
        peers[1].kill() if fault == "kill" else peers[1].process.send_signal(signal.SIGSTOP)
        peers[0].reach(peers[0].status().round + 100)
        peers[1].start() if fault == "kill" else peers[1].process.send_signal(signal.SIGCONT)
        result = running.result()
    assert sum(result.summary["faults"].values()) >= 100 and result.bound is None
    assert peers[1].status().round == 2500
    undisturbed = simulate(scenario, save_decisions=True).decisions[-1]
    alone = simulate(scenario | {"faults": {"dead": [{"learners": [1], "start": 100}]}}, save_decisions=True)
    assert (
        np.abs(result.decisions[-1] - undisturbed).max() < np.abs(alone.decisions[-1] - undisturbed).max() / 2
    )
