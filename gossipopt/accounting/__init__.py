"""Regret and the problem's own measures, from the decisions of a run."""

from gossipopt.accounting.comparator import best_fixed_point
from gossipopt.accounting.ledger import Ledger, batch_rounds
from gossipopt.accounting.result import Outcome, Result, as_json, close
from gossipopt.problems.scoring import Observer

__all__ = ["Ledger", "Observer", "Outcome", "Result", "as_json", "batch_rounds", "best_fixed_point", "close"]
