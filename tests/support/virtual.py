"""Whole live sites in virtual time. Each peer is the real `Node`; the clocks, links and disks are made up.

All chance comes from one seed, so that a run can be repeated exactly.
"""

import heapq
import math
from collections import Counter, defaultdict, deque
from functools import partial
from itertools import count
from random import Random
from typing import NamedTuple

import numpy as np

from gossipopt import InputError, PeerError, Reading, Row
from gossipopt.rpc.samples import encode_sample
from gossipopt.rpc.sites import edited
from gossipopt.storage.checkpoints import Checkpoints
from gossipopt.v1 import feed_pb2, site_pb2
from peer.live.folder import StateFolder
from peer.live.mesh import Dial
from peer.live.starting import Introduction, Start
from peer.options import Options
from peer.refusals import Refusal
from peer.share import Checkpoint, Now
from tests.support.peers import write_scenario
from tests.support.soak import beyond_ellipse

ROOM = {"A": (0, 0), "B": (8, 0), "C": (8, 6), "D": (0, 6)}
NOISE = 0.1  # metres, of a range
RESEND_SECONDS = 0.2  # after which TCP tries again to cross a cut


def walker(seconds):
    """Around the room at about 0.75 m/s."""
    return np.array([4 + 2.5 * math.cos(seconds / 3), 3 + 2 * math.sin(seconds / 3)])


def write_room(folder, places=ROOM, tables=None, **problem):
    folder.mkdir(exist_ok=True)
    rows = [",".join(map(str, [name, *place])) + "\n" for name, place in places.items()]
    header = "sensor,x,y" + ",z" * (len(next(iter(places.values()))) == 3)
    (folder / "sensors.csv").write_text(header + "\n" + "".join(rows))
    keys = {"kind": "tracking", "sensors": "sensors.csv", "tick": 0.1} | problem
    return write_scenario(folder, {"problem": keys} | (tables or {}))


class Answer(NamedTuple):
    asked: float
    sensor: str
    target: str
    state: str
    error: float
    outside: float  # how far the truth lies outside the 99.9% ellipse


class VirtualSite:
    """Anchors at `places`, which range the targets on their `paths`. `answers` logs what they are asked."""

    def __init__(self, folder, places=ROOM, paths=None, seed=0, tick=0.1, tables=None):
        self.folder, self.tick, self.paths = folder, tick, paths or {"": walker}
        self.chance, self.time, self.answers = Random(seed), 0.0, []
        self._events, self._order = [], count()
        #: Of (sender, receiver): while positive, nothing gets through; or no call does, as at a firewall.
        self.cuts, self.firewalls = Counter(), Counter()
        self.frame_loss, self.jitter = 0.0, 0.001
        self.tamper = None  # is given the sender and each frame on its way
        self.boards = {}
        founding = {"scenario": self._scenario(places, tables), "neighbours": [f"{n}:1" for n in places]}
        for name, place in places.items():
            self._add(name, place, **founding)

    def join(self, name, place):
        return self._add(
            name, place, join=[f"{other}:1" for other in self.boards], position=tuple(map(float, place))
        )

    def after(self, seconds, action):
        heapq.heappush(self._events, (self.time + seconds, next(self._order), action))

    def run(self, seconds):
        end = self.time + seconds
        while self._events and self._events[0][0] <= end:
            self.time, _, action = heapq.heappop(self._events)
            action()
        self.time = end

    def cut(self, some, change=1):
        """Part some anchors from the others; with −1, heal that."""
        for one in some:
            for other in self.boards.keys() - set(some):
                self.cuts[one, other] += change
                self.cuts[other, one] += change

    def connects(self, caller, name):
        return not (self.cuts[caller, name] or self.cuts[name, caller] or self.firewalls[caller, name])

    def samples(self, board, date):
        """What that anchor measures now. One that was carried off is silent until its peer knows where to."""
        if board.node.membership.description.records[board.name].position != tuple(board.place):
            return []
        place = board.knocked_to or board.place
        ranges = {n: math.dist(path(self.time - board.late), place) for n, path in self.paths.items()}
        return [
            Reading("range", true + self.chance.gauss(0, NOISE), target=name or None, time=date - board.late)
            for name, true in ranges.items()
        ]

    def score(self, board):
        run, now = board.node.rounds.run, board.now()
        answers, moment = run.answers(None, now), run.moment(now) - board.date_offset
        rows = answers.keys, answers.standing.states, answers.decisions, answers.details["covariance"]
        for target, state, decision, covariance in zip(*rows, strict=True):
            if target in self.paths:
                miss = (self.paths[target](moment) - decision)[:2]
                scores = math.hypot(*miss), beyond_ellipse(miss, covariance[:2, :2])
                yield Answer(self.time, board.name, str(target), state, *scores)

    def _scenario(self, places, tables):
        return write_room(self.folder, places, tables, tick=self.tick)

    def _add(self, name, place, **options):
        (folder := self.folder / name).mkdir()
        self.boards[name] = Board(self, place, Options(f"{name}:1", folder, learner=name, **options))
        return self.boards[name]


class LearningSite(VirtualSite):
    """Learners with no places, named by their numbers. Each is fed a row a tick. Answers have no ellipse."""

    MODEL = np.array([1.0, -0.5, 0.25])

    def samples(self, board, date):
        features = np.array([self.chance.gauss(0, 1) for _ in self.MODEL])
        return [Row(features, features @ self.MODEL + self.chance.gauss(0, NOISE))]

    def score(self, board):
        answers = board.node.rounds.run.answers(None, board.now())
        error = np.abs(answers.decisions[0] - self.MODEL).max()
        yield Answer(self.time, board.name, "", answers.standing.states[0], error, math.nan)

    def _scenario(self, places, tables):
        problem = {"kind": "live", "dimension": len(self.MODEL), "loss": "squared", "tick": self.tick}
        network = {"size": len(places)} | tables.get("network", {})
        return write_scenario(self.folder, tables | {"problem": problem, "network": network})


class Board:
    """A machine with a sensor, its feeder and a peer. `node` is None while the peer is not running."""

    def __init__(self, site, place, options):
        self.site, self.place, self.options, self.name = site, place, options, options.learner
        self.steady_offset, self.date_offset = site.chance.uniform(0, 1e5), 1.8e9 + site.chance.gauss(0, 60)
        self.node, self.ends, self.is_on = None, [], True
        self.disk = Disk(self)
        self.frozen = self.muted = 0
        self.knocked_to = None  # where it is, if nobody knows that it has moved
        self.late = 0.0  # seconds, of its readings
        self.step_seconds = 0.0005  # that each step of the state machine takes
        self._inputs = defaultdict(deque)  # by source; each keeps its order
        self._wakes_at = self._free_at = math.inf
        for job in (self.start, self._sense, self._ask):
            site.after(site.chance.uniform(0, site.tick), job)

    def now(self):
        return Now(self.site.time + self.steady_offset, self.site.time + self.date_offset)

    @property
    def responds(self):
        return self.node is not None and not self.frozen

    def start(self):
        self.is_on = True
        if self.node or self.name not in self.site.boards:
            return
        start, introduction = Start(self.options, self.disk), self._introduction()
        if self.options.join and not start.saved and not (introduction and introduction.lacks(self.name)):
            self.site.after(0.5, lambda: self.is_on and self.start())
            return
        try:
            self.node = start.node(
                introduction, self.options.listen, "", Random(self.site.chance.random()), self.now()
            )
        except InputError as error:
            assert "was removed from the site" in str(error)
            return
        self._wakes_at, self._free_at = math.inf, self.site.time
        self.wake()

    def kill(self, silently=False):
        """Without power, not even its connections are closed."""
        self.node, self.is_on, self._inputs = None, False, defaultdict(deque)
        for end in self.ends:
            end.is_open = False
            if not silently:
                end.write(None)
        self.ends = []

    def edit(self, **change):
        """Return the description that the peer has confirmed."""
        node = self.node
        node.edit(edited(node.membership.description, site_pb2.EditSiteRequest(**change)))
        self.advance()
        if self.node is not node:
            raise PeerError("the peer dropped the connection")
        node.confirm()
        return node.membership.description

    def deliver(self, source, event):
        if self.node:
            self._inputs[source].append(event)
            self.wake()

    def wake(self, when=-math.inf):
        if (when := max(when, self._free_at, self.site.time)) < self._wakes_at:
            self._wakes_at = when
            self.site.after(when - self.site.time, partial(self._turn, when))

    def _turn(self, when):
        """As on an event loop, some waiting input is taken before the timers, and some after."""
        if when != self._wakes_at:
            return
        self._wakes_at = math.inf
        if not self.responds:
            return
        share = 0.9 if self.site.chance.random() < 0.8 else 0
        for source, events in list(self._inputs.items()):
            if self.site.chance.random() < share:
                events.popleft()()
                if not events:
                    del self._inputs[source]
        self.advance()

    def advance(self):
        node, now = self.node, self.now()
        actions, deadline = node.advance(now)
        for action in actions:
            if isinstance(action, Dial):
                End(self, action).call()
            elif self.node:
                error = self.disk.write(action)
                node.stored(action, error)
        if self.node:
            for end in list(self.ends):
                end.flush()
            is_working = deadline <= now.steady
            self._free_at = self.site.time + (self.step_seconds if is_working else 1e-5)
            self.wake(-math.inf if self._inputs else deadline - self.steady_offset + 1e-6)

    def _introduction(self):
        for address in self.options.join:
            other = self.site.boards.get(name := address[:-2])
            if other and other.responds and self.site.connects(self.name, name):
                introduction = Introduction(address, other.node.membership.site())
                if introduction.is_by_a_member:
                    return introduction
        return None

    def _sense(self):
        self.site.after(self.site.tick, self._sense)
        if self.node and not self.muted and (samples := self.site.samples(self, (now := self.now()).date)):
            samples = [*map(encode_sample, samples)]
            request = feed_pb2.FeedRequest(samples=samples, now=now.date, sent=now.steady)
            self.deliver("feeder", partial(self._feed, request))

    def _feed(self, request):
        try:
            self.node.feed(request, "feeder", self.now())
        except Refusal:
            assert self.node.membership.is_removed

    def _ask(self):
        self.site.after(self.site.tick * self.site.chance.uniform(1, 3), self._ask)
        if "user" not in self._inputs:
            self.deliver("user", lambda: self.site.answers.extend(self.site.score(self)))


class Disk(StateFolder):
    """A real folder. While it is `full`, writes fail; if it `tears`, the power fails during the next one."""

    def __init__(self, board):
        super().__init__(Checkpoints(board.options.state_dir))
        self.board, self.full, self.tears = board, 0, False

    def write(self, what):
        if self.full:
            return f"cannot write {self.folder}: No space left on device"
        if not self.tears:
            return super().write(what)
        if isinstance(what, Checkpoint):  # worse than a rename allows: the file is there, and cut short
            self._checkpoints.save(what.run_id, what.rounds, what.state)
            path = self._checkpoints._path(what.run_id, what.rounds)
            path.write_bytes(path.read_bytes()[: self.board.site.chance.randrange(path.stat().st_size)])
        else:
            (self.folder / ".site.json.partial").write_text('{"format": 1, "na')
        self.tears = False
        self.board.kill(silently=True)
        self.board.site.after(1.0, self.board.start)
        return "the power has failed"


class End:
    """One end of a stream, which keeps its order. `None` travels as its close."""

    def __init__(self, board, dial=None, other=None):
        self.board, self.site, self.mesh = board, board.site, board.node.mesh
        self.dial, self.other, self.connection, self.is_open = dial, other, None, True
        self._in_flight = deque()
        board.ends.append(self)

    def call(self):
        board = self.site.boards.get(name := self.dial.address[:-2])
        silence = PeerError(f"{self.dial.address} does not answer")
        self._later(self.dial.timeout, lambda: self.connection or self.close(silence))
        if not self.site.connects(self.board.name, name):
            return
        if board and board.node:
            self.other = End(board, other=self)
            self.write(self.mesh.greeting(self.dial.name, self.dial.address))
        else:
            self._later(0.001, partial(self.close, PeerError(f"{self.dial.address} is unreachable")))

    def flush(self):
        if not self.connection:
            return
        while (content := self.connection.next_message()) is not None:
            self.connection.link.bytes_sent += len(content)
            if self.site.frame_loss or self.site.tamper:
                message = site_pb2.LinkRequest.FromString(content)
                if message.HasField("frame") and self.site.chance.random() < self.site.frame_loss:
                    continue
                if message.HasField("frame") and self.site.tamper:
                    self.site.tamper(self.board, message.frame)
                    content = message.SerializeToString()
            self.write(content)
        if self.connection.has_ended:
            self.close()

    def write(self, content):
        if self.other:
            arrival = self.site.time + 0.0005 + self.site.chance.uniform(0, self.site.jitter)
            self._in_flight.append((arrival, content))
            if len(self._in_flight) == 1:
                self.site.after(arrival - self.site.time, self._arrive)

    def close(self, error=None):
        if self.is_open:
            self.is_open = False
            self.board.ends.remove(self)
            self.write(None)
            if self.connection:
                self.mesh.drop(self.connection, "the link was closed")
            if self.dial:
                self.mesh.dial_ended(self.dial, error, self.board.now().steady)

    def _later(self, seconds, event):
        self.site.after(seconds, lambda: self.is_open and self.board.deliver((self, "timer"), event))

    def _arrive(self):
        other = self.other
        if self.site.cuts[self.board.name, other.board.name]:
            self.site.after(RESEND_SECONDS, self._arrive)
            return
        content = self._in_flight.popleft()[1]
        if other.is_open:
            other.board.deliver(other, partial(other._read, content))
        elif content is not None and other.board.is_on:  # its system resets the stream
            other.write(None)
        if self._in_flight:
            self.site.after(max(self._in_flight[0][0] - self.site.time, 0), self._arrive)

    def _read(self, content):
        now = self.board.now().steady
        if not self.is_open:
            return
        if content is None:
            self.close()
        elif self.connection:
            if not self.connection.has_ended:
                self.mesh.receive(self.connection, content, now)
        else:
            if self.dial:
                self.connection = self.mesh.answered(self.dial, content, now)
            else:
                reply, self.connection = self.mesh.accept(content, None, self.other.board.name, now)
                self.write(reply)
            if not self.connection:
                self.close()
