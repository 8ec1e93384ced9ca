"""DISROPT's subgradient method on a ring: one MPI rank a learner, over TCP on loopback."""

import subprocess
import sys
import time

import numpy as np

DIMENSION = 10
ON_LOOPBACK = {"pml": "ob1", "btl": "tcp,self", "btl_tcp_if_include": "lo", "oob_tcp_if_include": "lo"}


def rounds_per_second(size: int, rounds: int) -> float:
    settings = [word for name, value in ON_LOOPBACK.items() for word in ("--mca", name, value)]
    launch = [
        "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        *settings,
        "-n",
        str(size),
    ]
    command = [*launch, sys.executable, "-W", "ignore", __file__, str(rounds)]
    return rounds / float(subprocess.check_output(command, text=True, timeout=900).split()[-1])


def take_part(rounds: int) -> None:
    from disropt.agents import Agent
    from disropt.algorithms import SubgradientMethod
    from disropt.functions import QuadraticForm, Variable
    from disropt.problems import Problem
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    neighbours = [(world.rank - 1) % world.size, (world.rank + 1) % world.size]
    weights = np.zeros(world.size)
    weights[neighbours], weights[world.rank] = 0.25, 0.5
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights.tolist())
    linear = np.random.default_rng(world.rank).standard_normal((DIMENSION, 1))
    agent.set_problem(Problem(QuadraticForm(Variable(DIMENSION), np.eye(DIMENSION) / 2, linear)))
    method = SubgradientMethod(agent, np.zeros((DIMENSION, 1)))
    method.run(iterations=10, stepsize=0.01)
    world.Barrier()
    began = time.perf_counter()
    method.run(iterations=rounds, stepsize=0.01)
    world.Barrier()
    if world.rank == 0:
        print(time.perf_counter() - began)


if __name__ == "__main__":
    take_part(int(sys.argv[1]))
