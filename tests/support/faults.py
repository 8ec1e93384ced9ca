"""Seeded faults for a virtual site, and the invariants that must outlast them."""

import math
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from random import Random

import numpy as np

from gossipopt import GossipoptError
from gossipopt.sites.wiring import planned_links
from gossipopt.v1 import site_pb2
from peer.refusals import Refusal
from tests.support.soak import TARGETS, on_wall, walk
from tests.support.virtual import LearningSite, VirtualSite

BURSTS, AT_ONCE = 4, 5  # the faults of a burst overlap
FAULTS = BURSTS * AT_ONCE  # of a seed
RECOVERY_SECONDS = 20.0
BACK = 0.5  # metres; a track has returned if every member's answer is ok, and so near
LEARNT = 0.1  # the same for each weight of a model
WRONG = 0.2  # metres outside the 99.9% ellipse
FEWEST, MOST = 4, 7  # members


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    recoveries: list = field(default_factory=list)  # seconds, after each burst
    answers: int = 0
    ok: int = 0
    squares: float = 0.0  # the sum, of their errors
    wrong: list = field(default_factory=list)  # of those


class Violation(AssertionError):
    pass


def replay(seed, tell=lambda line: None):
    """Strike the site of this seed with its faults, and check the invariants after each burst."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            return Storm(Path(folder), seed, tell).blow()
    except Exception as error:
        error.add_note(f"replay it with: python -m benchmarks.virtual --seed {seed}")
        raise


class Storm:
    """Each fault is a generator, which yields the seconds until its next step."""

    KINDS = (
        *("kill", "power_cut", "freeze", "slow_machine", "clock_jump", "silent_sensors"),
        *("partition", "one_way_link", "firewall", "lost_frames", "late_frames"),
        *("join", "removal", "move", "full_disk", "torn_write"),
    )

    def __init__(self, folder, seed, tell):
        self._tell = lambda line: tell(f"{self.site.time:7.2f} s: {line}")
        self.chance = chance = Random(f"faults {seed}")
        self._names, size = map(str, count()), chance.randint(FEWEST, MOST - 1)
        self._learns = seed % 10 == 2  # a model, and not tracks
        places = {next(self._names): self._place((number + 0.5) / size) for number in range(size)}
        paths = {name: partial(walk, name, speed=1.0) for name in TARGETS[: chance.randint(1, 2)]}
        tables = {"recovery": {"checkpoint_every": 20}} | chance.choice(
            [{}, {"network": {"topology": "ring"}}]
        )
        kind, paths = (LearningSite, None) if self._learns else (VirtualSite, paths)
        self.site = kind(folder, places, paths, seed, chance.choice([0.1, 0.2]), tables)
        self.outcome, self._confirmed, self._under_way = Outcome(), [], 0
        self._leaving, self._carried = None, set()

    def blow(self):
        site, outcome = self.site, self.outcome
        self._recover()
        for _ in range(BURSTS):
            kinds = self._draw()
            outcome.faults.update(kinds)
            for kind in kinds:
                self._under_way += 1
                site.after(self.chance.uniform(0, 4), partial(self._step, getattr(self, kind)()))
            began = site.time
            while self._under_way:
                site.run(0.25)
                self._require(site.time < began + 120, f"the faults {kinds} do not end")
            outcome.recoveries.append(self._recover())
            if self._leaving:
                site.boards.pop(self._leaving).kill()
        if self._learns:
            return outcome
        ok = [answer for answer in site.answers if answer.state == "ok"]
        outcome.answers, outcome.ok = len(site.answers), len(ok)
        outcome.squares = sum(answer.error**2 for answer in ok)
        outcome.wrong = [answer for answer in ok if answer.outside > WRONG]
        for answer in outcome.wrong:
            self._tell(answer)
        return outcome

    def kill(self):
        for board in (some := self._some(3)):
            board.kill()
        yield self._while()
        for board in some:
            board.start()

    def power_cut(self):
        """Of up to all. Steady clocks start again."""
        for board in (some := self._some(MOST)):
            board.kill(silently=True)
        yield self._while()
        for board in some:
            if not board.node:
                board.steady_offset = -self.site.time
                board.start()

    def freeze(self):
        yield from self._raise("frozen", self._some(2), 1)

    def slow_machine(self):
        yield from self._raise("step_seconds", self._some(MOST), self.site.tick * self.chance.uniform(0.2, 1))

    def silent_sensors(self):
        yield from self._raise("muted", self._some(MOST), 1)

    def clock_jump(self):
        for board in self._some(2):
            board.date_offset += self.chance.choice([-1, 1]) * 10 ** self.chance.uniform(-1, 8)
        yield 0

    def partition(self):
        names = [board.name for board in self._some(len(self.site.boards) - 1)]
        pairs = [(a, b) for a in names for b in self.site.boards if b not in names]
        yield from self._block(self.site.cuts, pairs + [(b, a) for a, b in pairs])

    def one_way_link(self):
        yield from self._block(self.site.cuts, self._pairs())

    def firewall(self):
        """Calls get through one way alone, after those that were open are lost."""
        pairs = self._pairs()
        self.site.firewalls.update(pairs)
        yield from self._block(self.site.cuts, pairs)
        yield self._while()
        self.site.firewalls.subtract(pairs)

    def lost_frames(self):
        self.site.frame_loss = self.chance.uniform(0.1, 0.8)
        yield self._while()
        self.site.frame_loss = 0.0

    def late_frames(self):
        self.site.jitter = self.chance.uniform(0.05, 1.0)
        yield self._while()
        self.site.jitter = 0.001

    def full_disk(self):
        yield from self._raise("full", [board.disk for board in self._some(MOST)], 1)

    def torn_write(self):
        (board,) = self._some(1)
        board.disk.tears = True
        while board.disk.tears:
            yield 0.25
        yield 1.0

    def join(self):
        self.site.join(next(self._names), self._place(self.chance.random()))
        yield 0

    def removal(self):
        yield from self._edit(remove=self._leaving)

    def move(self):
        board = self.chance.choice([each for each in self._staying() if each.name not in self._carried])
        self._carried.add(board.name)
        turn = self.chance.uniform(0, math.tau)
        board.place = tuple(np.round(np.add(board.place, [math.cos(turn), math.sin(turn)]), 2).tolist())
        yield from self._edit(move=site_pb2.Move(member=board.name, position=board.place))

    def _draw(self):
        """The kinds of the next burst. The one that is to leave takes no edit: its word will not count."""
        kinds, size = [], len(self.site.boards)
        while len(kinds) < AT_ONCE:
            kind = self.chance.choice(self.KINDS)
            room = {
                "join": MOST - size,
                "removal": min(size - FEWEST, 1),
                "move": 0 if self._learns else 2,
            }.get(kind, AT_ONCE)
            kinds += [kind] * (kinds.count(kind) < room)
        self._leaving = self.chance.choice(list(self.site.boards)) if "removal" in kinds else None
        self._carried = set()
        return kinds

    def _step(self, fault):
        self._tell(fault.__name__)
        if (seconds := next(fault, None)) is None:
            self._under_way -= 1
        else:
            self.site.after(seconds, partial(self._step, fault))

    def _edit(self, **change):
        """As an operator would: at any member, and again until it is confirmed."""
        while True:
            if (board := self.chance.choice(self._staying())).responds:
                try:
                    self._confirmed.append(board.edit(**change))
                    return
                except (GossipoptError, Refusal):
                    pass
            yield 0.5

    def _raise(self, attribute, things, amount):
        for change in (amount, -amount):
            for thing in things:
                setattr(thing, attribute, getattr(thing, attribute) + change)
            yield self._while() * (change > 0)
        for board in self.site.boards.values():
            board.wake()

    def _block(self, counter, pairs):
        counter.update(pairs)
        yield self._while()
        counter.subtract(pairs)

    def _pairs(self):
        """From one member to some others, or the other way."""
        one, *others = (board.name for board in self._some(MOST, least=2))
        is_deaf = self.chance.random() < 0.5
        return [(other, one) if is_deaf else (one, other) for other in others]

    def _some(self, most, least=1):
        boards = list(self.site.boards.values())
        some = self.chance.sample(boards, self.chance.randint(least, min(most, len(boards))))
        self._tell(f"  of {' '.join(board.name for board in some)}")
        return some

    def _staying(self):
        return [board for name, board in self.site.boards.items() if name != self._leaving]

    def _place(self, share):
        return () if self._learns else tuple(on_wall(share).tolist())

    def _while(self):
        return self.chance.uniform(0.3, 5)

    def _recover(self):
        """Return the seconds until every invariant holds."""
        since = self.site.time
        while trouble := self._trouble():
            self._require(self.site.time - since < RECOVERY_SECONDS, trouble)
            self.site.run(0.25)
        return self.site.time - since

    def _trouble(self):
        site, boards = self.site, self._staying()
        if down := [board.name for board in boards if not board.node]:
            return f"{down} do not start"
        agreed, places = boards[0].node.membership.description, {b.name: tuple(b.place) for b in boards}
        for board in boards:
            node, saved = board.node, board.disk.recall
            self._require(not node.rounds.counts, f"{board.name} has had {dict(node.rounds.counts)}")
            if node.membership.description != agreed:
                return f"{board.name} and {boards[0].name} disagree on the site"
            if node.membership.view.links != planned_links(agreed, agreed.members):
                return f"{board.name} sees other links than the planned ones"
            if abs(node.rounds.run.round - boards[0].node.rounds.run.round) > 2:
                return f"{board.name} and {boards[0].name} are in different rounds"
            answers = [
                each
                for each in site.score(board)
                if each.state == "ok" and each.error < (LEARNT if self._learns else BACK)
            ]
            if len(answers) < len(site.paths):
                return f"the tracks of {board.name} do not return: {list(site.score(board))}"
            if not saved() or saved().description != agreed:
                return f"{board.name} has not saved the site"
        if any(agreed.merged(confirmed) != agreed for confirmed in self._confirmed):
            return "a confirmed edit is lost"
        if {member.name: member.position for member in agreed.members} != places:
            return f"the site has {agreed.members}, and not {places}"
        return ""

    def _require(self, holds, trouble):
        if not holds:
            raise Violation(f"at {self.site.time:.2f} s: {trouble}")
