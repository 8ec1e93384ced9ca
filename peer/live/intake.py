"""What a live peer has been fed, on its way into a round."""

import logging
import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from grpc import StatusCode

from gossipopt.errors import InputError, StorageError, require
from gossipopt.learners import Learner
from gossipopt.limits import MAX_LATENESS, MAX_PENDING_SAMPLES, MAX_TARGETS
from gossipopt.losses import Loss
from gossipopt.losses.clipping import Clipper
from gossipopt.losses.readings import SensorReadings
from gossipopt.losses.samples import Reading, Sample
from gossipopt.rpc.samples import decode_sample
from gossipopt.telemetry.logs import Occasional
from gossipopt.v1 import feed_pb2
from peer.live.clocks import GRACE, Lateness, Offset, Recency, SensorClock, Timing
from peer.live.planning import Planner
from peer.live.recording import Recorder
from peer.refusals import Refusal
from peer.share import Now

log = logging.getLogger(__name__)

FATES = ("used", "refused", "void", "late", "clipped")
REMEMBERED_CALLERS = 64


class Intake:
    def __init__(self, timing: Timing) -> None:
        self._timing, self.clipper = timing, Clipper()
        self.recorder: Recorder | None = None
        self.counts = Counter(dict.fromkeys(FATES, 0))
        self.heard = Recency(max(2.0, 5 * timing.tick))  # by arrival
        self.lateness = Lateness()
        self.unrecorded = ""  # why
        self._pending: list[tuple[float, Sample]] = []  # with when each was taken
        self._targets: set[str] = set()  # of those, if the learner does not hold them yet
        self._clock, self._callers = SensorClock(), dict[str, Offset]()
        self._warnings = Occasional(log)

    def take(
        self,
        request: feed_pb2.FeedRequest,
        caller: str,
        planner: Planner,
        learner: Learner[Any],
        present: Now,
    ) -> list[str]:
        """Queue all the samples, or refuse all. Return why some are left out or clipped."""
        try:
            samples, usable = self._vet(request, planner, learner)
        except (InputError, Refusal):
            self.counts["refused"] += len(request.samples)
            raise
        now, sent = present.steady, self._sent(request, caller, present.steady)
        date, notes, taken = request.now if request.HasField("now") else present.date, {}, []
        waits = [message.waited for message in request.samples]
        for sample, sound, waited in zip(samples, usable, waits, strict=True):
            fate, moment = "used", now
            if not isinstance(sample, Reading):
                if (tamed := self.clipper.tame(sample)) is not sample:
                    fate, sample = "clipped", tamed
                    notes[fate] = "clipped a number that is far larger than those before it"
            elif not sound:
                fate = "void"
                notes[fate] = f"left out a {sample.kind} of {sample.value:g}: it stands for no reading"
            else:
                moment = sent - waited
                if sample.time is not None:
                    moment -= self._clock.age(sample.time, date - waited, moment)
                if now - moment <= MAX_LATENESS:
                    self.lateness.note(moment, now)
                    self.heard.note(now)
                if now - moment > (limit := self._timing.delay + self._timing.tick + GRACE):
                    fate = "late"
                    notes[fate] = (
                        f"left out a reading that is {now - moment:.3g} s old, or whose clock is behind; "
                        f"the site waits {limit:.3g} s"
                    )
            self.counts[fate] += 1
            taken += [(moment, sample)] * (fate in ("used", "clipped"))
        self._keep(taken, planner, present)
        for fate, note in notes.items():
            self._warnings.warn(fate, note)
        return list(notes.values())

    def loss(self, planner: Planner) -> Loss:
        """Of the round that has just begun. Readings that are newer than that wait for theirs."""
        timing, problem, samples = self._timing, planner.experiment.problem, list[Sample]()
        pending, self._pending, self._targets = self._pending, [], set()
        start = timing.began - timing.delay - timing.tick
        for moment, sample in pending:
            if not isinstance(sample, Reading):
                samples.append(sample)
            elif moment > start + 1.25 * timing.tick:
                self._pending.append((moment, sample))
            elif moment < start - GRACE:  # this peer has stood still
                self.counts["late"] += 1
            else:
                samples.append(replace(sample, time=moment - start))
        with suppress(InputError):
            return problem.loss_of(planner.learner, samples)
        return problem.loss_of(planner.learner, [])  # one names a sensor that has just been removed

    def _vet(
        self, request: feed_pb2.FeedRequest, planner: Planner, learner: Learner[Any]
    ) -> tuple[list[Sample], list[bool]]:
        if len(self._pending) + len(request.samples) > MAX_PENDING_SAMPLES:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED, f"a round takes at most {MAX_PENDING_SAMPLES:,} samples"
            )
        sound = math.isfinite(request.now + request.sent) and all(
            0 <= s.waited < math.inf for s in request.samples
        )
        require(sound, "now, sent and waited must be finite, and waited not negative")
        problem = planner.experiment.problem
        samples = [problem.plain(decode_sample(message)) for message in request.samples]
        untimed = [replace(each, time=None) if isinstance(each, Reading) else each for each in samples]
        loss = problem.loss_of(planner.learner, untimed)
        if not planner.description.is_tracking:  # which has checked each reading, at far less cost
            loss.check(problem.dimension)
        if not (isinstance(loss, SensorReadings) and loss.kinds.size == len(samples)):
            return samples, [True] * len(samples)
        targets = set(loss.keys(np.nonzero(loss.kinds)).tolist())
        if not learner.keyed:
            algorithm = planner.experiment.plan.algorithm
            require(targets <= {""}, f"{algorithm} follows one target, so readings must name none")
        elif new := targets - self._targets - (held := set(learner.placed().labels.keys.tolist())):
            if len(held | self._targets | new) > MAX_TARGETS:
                reason = f"there is no room for the target {min(new)!r}: the limit is {MAX_TARGETS:,} at once"
                raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
            self._targets |= new
        return samples, (loss.kinds[0] != 0).tolist()

    def _sent(self, request: feed_pb2.FeedRequest, caller: str, now: float) -> float:
        """On this peer's clock. A call may have lain in a buffer while the peer or its network froze."""
        if not request.HasField("sent"):
            return now
        offset = self._callers[caller] = self._callers.pop(caller, Offset())
        if len(self._callers) > REMEMBERED_CALLERS:
            del self._callers[next(iter(self._callers))]
        return now - offset.delay(request.sent, now)

    def _keep(self, taken: list[tuple[float, Sample]], planner: Planner, now: Now) -> None:
        if not taken:
            return
        self._pending += taken
        self.heard.note(now.steady)
        self._timing.fed.note(max(moment for moment, _ in taken))
        try:
            if self.recorder:
                dated = [(now.date - now.steady + moment, sample) for moment, sample in taken]
                self.recorder.write(planner.experiment.problem, dated)
            self.unrecorded = ""
        except StorageError as error:
            self.unrecorded = str(error)
            self._warnings.warn("recording", error)
