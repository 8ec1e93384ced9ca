"""Strike live sites with seeded faults, in virtual time: python -m benchmarks.virtual [--faults 10000]

Each seed is a site and 20 faults. `--seed N` replays one, with its story and its peers' warnings.
A broken invariant, or 0.1% of wrong `ok` answers, exits with 1.
"""

import argparse
import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from tests.support.faults import FAULTS, Outcome, replay


def attempt(seed: int) -> Outcome | str:
    logging.disable(logging.CRITICAL)
    try:
        return replay(seed)
    except Exception as error:
        return f"seed {seed}: {type(error).__name__} {error}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seed", type=int)
    options = parser.parse_args()
    if options.seed is None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        seeds = range(options.first, options.first + -(-options.faults // FAULTS))
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            results = dict(zip(seeds, pool.map(attempt, seeds), strict=True))
    else:
        results = {options.seed: replay(options.seed, tell=print)}
    broken = [result for result in results.values() if isinstance(result, str)]
    held = {seed: result for seed, result in results.items() if isinstance(result, Outcome)}
    print(*broken, f"the invariants held for {len(held)} of {len(results)} seeds", sep="\n")
    faults = sum((outcome.faults for outcome in held.values()), Counter[str]())
    print(f"{faults.total():,} faults:", ", ".join(f"{count} {kind}" for kind, count in faults.most_common()))
    seconds = np.quantile([s for outcome in held.values() for s in outcome.recoveries], [0.5, 0.99, 1])
    print("seconds to recover: median {:.2f}, p99 {:.2f}, longest {:.2f}".format(*seconds))
    answers, ok, squares = np.sum([(each.answers, each.ok, each.squares) for each in held.values()], axis=0)
    answers, ok = max(answers, 1), max(ok, 1)  # a site that learns a model has none
    wrong = Counter({seed: len(outcome.wrong) for seed, outcome in held.items() if outcome.wrong})
    print(f"{answers:,.0f} answers, {ok / answers:.1%} ok, with an RMSE of {np.sqrt(squares / ok):.6f} m")
    print(
        f"{wrong.total()} of those wrong ({wrong.total() / ok:.4%}); by seed: {dict(wrong.most_common(10))}"
    )
    sys.exit(int(bool(broken) or wrong.total() >= 0.001 * ok))


if __name__ == "__main__":
    main()
