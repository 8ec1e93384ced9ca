"""Until 0.3.0, the ledger itself scored the positions of any problem that had a `chart` or a `truth`."""

from typing import Any

from gossipopt.arrays import IntArray
from gossipopt.problems import Problem
from gossipopt.problems.scoring import Scorer


def scorer_of(problem: Problem[Any], learners: IntArray) -> Scorer:
    """A plugin that has either, and no scorer of its own, gets tracking's."""
    scorer = problem.start_scoring(learners)
    if type(scorer) is not Scorer or (problem.chart is None and problem.truth(0, 1) is None):
        return scorer
    from gossipopt.problems.tracking.scoring import position_scorer

    return position_scorer(problem, learners)


class ReleasedLedger:
    def __getattr__(self: Any, name: str) -> Any:
        match name:
            case "book" | "tracked" | "tracks" | "track_rounds":
                return getattr(self.scorer, name, None if name == "book" else ())
            case "keyed":
                return self.problem.keyed
            case "keyed_bytes":
                return self.counted_bytes
            case "decision_sums":
                return self.decisions.sums
        raise AttributeError(f"a Ledger has no {name!r}")
