"""Print the table of docs/performance.md. Arguments name the cases to run; all by default."""

import os
import shutil
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # alike for every contender
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

from benchmarks.speed import networked, serving, simulated, tracking
from benchmarks.speed.setting import Case

CASES: dict[str, Case] = {
    case.__name__: case
    for case in (
        *(networked.peers, networked.packed, simulated.simulator, simulated.grid),
        *(networked.large, serving.queries, serving.memory, networked.float32),
        *(simulated.start_up, simulated.million, tracking.crowd, tracking.one_target),
        *(tracking.whole_round, tracking.ring, tracking.idle, tracking.relaying),
    )
}

chosen = sys.argv[1:] or list(CASES)
if unknown := set(chosen) - set(CASES):
    sys.exit(f"unknown case {min(unknown)!r}; choose from {', '.join(CASES)}")
if {"peers", "packed"} & set(chosen) and not shutil.which("mpirun"):
    sys.exit("DISROPT needs Open MPI; on Debian: apt-get install openmpi-bin libopenmpi-dev")
print("| case | measured |\n| --- | --- |")
for name in chosen:
    for row in CASES[name]():
        print(f"| {row.case} | {row.measured} |", flush=True)
