"""How a live site is doing, for its log, its status and its metrics."""

import logging
import math
from collections import Counter
from collections.abc import Iterator

from gossipopt.telemetry.metrics import Measure
from peer.live.mesh import Mesh
from peer.live.rounds import Rounds
from peer.share import Now

log = logging.getLogger(__name__)

PASSING_SECONDS = 2.0  # what is over sooner is not logged
LISTED = 8
STATES = ("ok", "weak", "stale", "none")


class Diagnostics:
    def __init__(self, mesh: Mesh, rounds: Rounds, now: float) -> None:
        self._mesh, self._membership, self._rounds, self._started = mesh, mesh.membership, rounds, now
        self._seen: tuple[dict[str, list[str]], float] = {}, now
        self._logged: dict[str, list[str]] = {}

    def log_changes(self, now: float) -> None:
        if (ailing := self._ailing()) != self._seen[0]:
            self._seen = ailing, now
        elif now - self._seen[1] > PASSING_SECONDS and ailing != self._logged:
            for what, names in ailing.items():
                if names and names != self._logged.get(what):
                    log.warning("%s", _sentence(what, names))
                elif not names and self._logged.get(what):
                    log.info("%s: none any more", what)
            self._logged = ailing

    def troubles(self) -> list[str]:
        mesh, rounds, membership = self._mesh, self._rounds, self._membership
        found = [f"{membership.name!r} was removed from the site"] * membership.is_removed
        found += [_sentence(what, names) for what, names in self._ailing().items() if names]
        if membership.own.lags:
            found.append(f"a round takes {rounds.timing.stretch:.1f} ticks here")
        found += [f"no link with {name}: {reason}" for name, (reason, _) in mesh.rejections.items()]
        found += [f"from {n}: {c.link.error}" for n, c in mesh.connections.items() if c.link.error]
        return [*found, *filter(None, (rounds.unfit, membership.unsaved, rounds.intake.unrecorded))]

    def measures(self, now: Now) -> Iterator[Measure]:
        rounds, membership, timing = self._rounds, self._membership, self._rounds.timing
        standing = rounds.run.answers(None, now).standing
        ailing = {what.replace(" ", "_"): len(names) for what, names in self._ailing().items()}
        assert standing
        states, newest = Counter(standing.states), float(standing.ages.min(initial=math.inf))
        yield Measure("site_version", "Of the site's description.", membership.description.version)
        yield Measure("members", "Of the site.", {"all": len(membership.members), **ailing}, "which")
        yield Measure("disagreements", "Peers that answer, but do not link.", len(self._mesh.rejections))
        yield Measure("round_ticks", "The usual length of a round; above 1 the peer lags.", timing.stretch)
        yield Measure("delay_seconds", "By which the rounds wait for late readings.", timing.delay)
        yield Measure("samples_total", "Fed samples.", dict(rounds.intake.counts), "fate")
        yield Measure(
            "quiet_seconds",
            "Since this peer was fed.",
            now.steady - max(rounds.intake.heard.last, self._started),
        )
        yield Measure("answers", "One for each target.", {state: states[state] for state in STATES}, "state")
        yield Measure("age_seconds", "Of the newest answer.", newest)
        yield Measure("bad_frames_total", "Frames that were not used.", rounds.counts["frames"])
        yield Measure(
            "rollbacks_total", "Times that the learner gave up some state.", rounds.counts["rollbacks"]
        )

    def _ailing(self) -> dict[str, list[str]]:
        membership = self._membership
        present = [membership.presences[member.name] for member in membership.view.present]
        absent = {member.name for member in membership.members} - {said.name for said in present}
        return {
            "cut off": sorted(absent),
            "quiet": [said.name for said in present if said.quiet],
            "lagging": [said.name for said in present if said.lags],
        }


def _sentence(what: str, names: list[str]) -> str:
    return f"{what}: {', '.join(names[:LISTED])}" + f" and {len(names) - LISTED} more" * (len(names) > LISTED)
