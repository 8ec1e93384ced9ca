"""Strike real processes with seeded faults, and compare with the simulator: python -m benchmarks.faults"""

import argparse
import random
import tempfile
from collections import Counter
from pathlib import Path

from gossipopt.learners import LEARNERS
from tests.support.chaos import KINDS, disturbed_run
from tests.support.peers import Processes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options, algorithms = parser.parse_args(), LEARNERS.names()
    kinds = random.Random(options.seed).choices(KINDS, k=options.faults)
    worst = 0.0
    with Processes() as processes, tempfile.TemporaryDirectory() as home:
        peers = processes.peers(4, Path(home))
        for number, algorithm in enumerate(algorithms):
            share, folder = kinds[number :: len(algorithms)], Path(tempfile.mkdtemp(dir=home))
            difference = disturbed_run(processes, peers, folder, algorithm, share, options.seed + number)
            print(f"{algorithm}: {len(share)} faults, largest difference {difference:g}", flush=True)
            worst = max(worst, difference)
    print(", ".join(f"{kind}: {count}" for kind, count in Counter(kinds).most_common()))
    raise SystemExit(worst > 1e-9)


if __name__ == "__main__":
    main()
