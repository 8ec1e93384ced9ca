"""A live site of real peers and feeders under TLS, struck by seeded faults as three people walk."""

import json
import math
import os
import random
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
import psutil

from gossipopt import Client, Credentials, PeerError
from gossipopt.rpc.authority import write_certificates
from tests.support.peers import Processes, free_address, wait_for, write_scenario
from tests.support.relays import Relays

KINDS = ("kill", "freeze", "partition", "join", "removal", "move", "garbage", "stopped feeders")
ROOM, NOISE = np.array([16.0, 12.0]), 0.1
TARGETS = ("T0", "T1", "T2")
GARBAGE = [
    b"\xff\xfe\x00\x07",
    b"{",
    b"3,2,1",
    b'{"range": "far"}',
    b'{"range": 1e300}',
    b'{"rang": 2}',
    b"ERR",
]
GARBAGE += [b'{"range": %d, "target": "T1"}' % code for code in (0, -1, 65535, 9999)]
ELLIPSE = -2 * math.log(0.001)  # the squared radius that holds 99.9%
SPARED = 2  # peers that are never killed or removed, so that their memory has the whole run to grow


class Answer(NamedTuple):
    came: float
    sensor: str
    target: str
    state: str
    error: float
    outside: float  # how far the truth lies outside the 99.9% ellipse


@dataclass
class Anchor:
    place: np.ndarray
    peer: object
    feeder: object
    reads: bool = True


def walk(target, seconds, speed):
    """A smooth path that never repeats, at about `speed`."""
    phase, pace = 2.1 * TARGETS.index(target), speed / 7
    turns = np.array([[1.0, 2.3], [1.3, 2.9]]) * (1 + 0.13 * TARGETS.index(target)) * pace * (seconds % 1e5)
    return ROOM / 2 + ROOM * (np.sin(turns + phase * np.array([[1, 2], [3, 5]])) @ [0.3, 0.1])


def on_wall(share):
    way = np.array([math.cos(math.tau * share), math.sin(math.tau * share)])
    return np.round(ROOM / 2 * (1 + way / np.abs(way).max()), 2)


def beyond_ellipse(miss, covariance):
    """The distance from the 99.9% ellipse, or 0 within it."""
    if miss @ np.linalg.solve(covariance, miss) <= ELLIPSE:
        return 0.0
    angles = np.linspace(0, math.tau, 360)
    rim = np.linalg.cholesky(ELLIPSE * covariance) @ [np.cos(angles), np.sin(angles)]
    return float(np.linalg.norm(rim.T - miss, axis=1).min())


class Soak(ExitStack):
    def __init__(self, folder, size=8, tick=0.1, speed=1.0, seed=0):
        super().__init__()
        self.folder, self.size, self.tick, self.speed = folder, size, tick, speed
        self.chance, self.anchors, self.answers, self.memory = random.Random(seed), {}, [], []
        self._names, self._over = (f"A{number}" for number in count()), threading.Event()
        self.processes, self.relays = self.enter_context(Processes()), self.enter_context(Relays())
        self.callback(self._over.set)
        self.walking = TARGETS

    def start(self):
        places = {next(self._names): on_wall(number / self.size) for number in range(self.size)}
        rows = [f"{name},{x},{y}\n" for name, (x, y) in places.items()]
        (self.folder / "sensors.csv").write_text("sensor,x,y\n" + "".join(rows))
        problem = {"kind": "tracking", "sensors": "sensors.csv", "tick": self.tick}
        scenario = write_scenario(self.folder, {"problem": problem})
        addresses = {name: free_address() for name in places}
        public = ",".join(f"{name}={self.relays.before(address)}" for name, address in addresses.items())
        for name, place in places.items():
            self._launch(name, place, addresses[name], "--scenario", scenario, "--neighbours", public)
        for anchor in self.anchors.values():
            anchor.peer.ready()
        threading.Thread(target=self._sense, daemon=True).start()
        return self

    def strike(self, kind, seconds):
        """Return what was struck, once the fault is over."""
        names = list(self.anchors)
        mortal, some = names[SPARED:], self.chance.sample(names, self.chance.randint(1, len(names) - 1))
        match kind:
            case "kill":
                some = self.chance.sample(mortal, self.chance.randint(1, 3))
                self._each(some, seconds / 2, lambda a: a.peer.kill(), lambda a: a.peer.start())
                self._each(some, 0, lambda a: a.peer.ready())
            case "freeze":
                some = some[:2]
                stop, go = (
                    lambda a, s=s: a.peer.process.send_signal(s) for s in (signal.SIGSTOP, signal.SIGCONT)
                )
                self._each(some, seconds, stop, go)
            case "partition":
                self.relays.cut([self.anchors[name].peer for name in some])
                time.sleep(seconds)
                self.relays.heal()
            case "stopped feeders":
                self._each(
                    some, seconds, lambda a: setattr(a, "reads", False), lambda a: setattr(a, "reads", True)
                )
            case "garbage":
                for _ in range(round(10 * seconds)):
                    self._each(some, 0.1, lambda a: self._write(a, self.chance.choice(GARBAGE) + b"\n"))
            case "move":
                some, turn = some[:1], self.chance.uniform(0, math.tau)
                self.anchors[some[0]].place += np.round([math.cos(turn), math.sin(turn)], 2)
                time.sleep(seconds)  # until the operator says so
                self._edit(lambda client: client.move(some[0], self.anchors[some[0]].place))
            case "join":
                some, place, address = (
                    [next(self._names)],
                    on_wall(self.chance.random()),
                    free_address(),
                )
                through = self.anchors[self.chance.choice(names)].peer.address
                options = ["--join", through, "--position", ",".join(map(str, place))]
                self._launch(some[0], place, address, *options, "--advertise", self.relays.before(address))
                self.anchors[some[0]].peer.ready()
            case "removal":
                some = [self.chance.choice(mortal)]
                self._edit(lambda client: client.remove(some[0]))
                gone = self.anchors.pop(some[0])
                time.sleep(seconds / 4)  # it goes on trying
                for command in (gone.peer, gone.feeder):
                    command.kill()
        return some

    def plan(self, faults):
        """Every kind about as often, and joins and removals in turn."""
        kinds = [KINDS[index % len(KINDS)] for index in range(faults)]
        self.chance.shuffle(kinds)
        turns = (kind for _ in count() for kind in self.chance.sample(["join", "removal"], 2))
        return [next(turns) if kind in ("join", "removal") else kind for kind in kinds]

    def error(self, first, last):
        """The RMSE of the answers that came then; infinite unless each member placed each target."""
        answers = [answer for answer in self.answers if first <= answer.came <= last]
        heard = {(answer.sensor, answer.target) for answer in answers}
        if not heard >= {(sensor, target) for sensor in self.anchors for target in TARGETS}:
            return math.inf
        return math.sqrt(np.mean([answer.error**2 for answer in answers if answer.sensor in self.anchors]))

    def wrong_share(self):
        """Of the answers marked ok."""
        return np.mean([answer.outside > 0.2 for answer in self.answers if answer.state == "ok"])

    def weigh(self):
        spared = list(self.anchors.values())[:SPARED]
        commands = [anchor.peer for anchor in spared] + [anchor.feeder for anchor in spared]
        self.memory.append([psutil.Process(each.process.pid).memory_info().rss / 2**20 for each in commands])

    def casualties(self):
        """What ended, or printed a traceback, though it should not have."""
        commands = [each for anchor in self.anchors.values() for each in (anchor.peer, anchor.feeder)]
        ended = [each.output for each in commands if each.process.poll() is not None]
        return ended + [each.output for each in self.processes.started if "Traceback" in each.output]

    def _launch(self, name, place, address, *options):
        write_certificates(certs := self.folder / "certs", 0, sensors=[name])
        own = ["--learner", name, "--certs", certs / f"peer-{name}", "--state-dir", self.folder / name]
        peer = self.processes.peer(*own, *options, address=address, credentials=Credentials.load(certs))
        feeding = ["feed", address, "--quiet", "--certs", certs / f"feeder-{name}"]
        self.anchors[name] = Anchor(place, peer, self.processes.command(*feeding, stdin=subprocess.PIPE))
        os.set_blocking(self.anchors[name].feeder.process.stdin.fileno(), False)
        threading.Thread(target=self._listen, args=(name, peer), daemon=True).start()

    def _each(self, names, seconds, begin, end=lambda _: None):
        for name in names:
            begin(self.anchors[name])
        time.sleep(seconds)
        for name in names:
            end(self.anchors[name])

    def _edit(self, edit):
        operator = Credentials.load(self.folder / "certs", "operator")
        with Client(self.chance.choice(list(self.anchors.values())).peer.address, operator, 60) as client:
            wait_for(client.site)
            edit(client)

    def _write(self, anchor, content):
        with suppress(OSError, ValueError):  # a full pipe loses lines, as a serial port does
            os.write(anchor.feeder.process.stdin.fileno(), content)

    def _sense(self):
        noise = np.random.default_rng(0)
        while not self._over.wait(self.tick - time.time() % self.tick):
            for anchor in [anchor for anchor in self.anchors.copy().values() if anchor.reads]:
                now, lines = time.time(), []
                for target in self.walking:
                    distance = math.dist(walk(target, now, self.speed), anchor.place) + noise.normal(0, NOISE)
                    lines.append(json.dumps({"time": now, "target": target, "range": distance}) + "\n")
                self._write(anchor, "".join(lines).encode())

    def _listen(self, name, peer):
        """A query at a time, so that an answer is had even from a peer whose rounds stand still."""
        with Client(peer.address, peer.credentials) as client:
            while not self._over.wait(random.uniform(1, 3) * self.tick) and name in self.anchors:
                with suppress(PeerError):
                    for each in client.decisions():
                        if each.target in TARGETS:
                            miss = walk(each.target, each.time, self.speed) - each.decision
                            scores = math.hypot(*miss), beyond_ellipse(miss, each.details["covariance"])
                            self.answers.append(Answer(time.time(), name, each.target, each.state, *scores))
