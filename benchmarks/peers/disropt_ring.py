"""One agent of DISROPT's distributed subgradient method on a ring, as in its tutorial. mpiexec starts it.

The objective is a QuadraticForm, whose gradient is written out, and logging is off.
"""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

from benchmarks.problems import WARM_UP_SHARE, measurements, ring_neighbours, safe_step


def main(dim: int, rounds: int) -> None:
    rank, agents = MPI.COMM_WORLD.Get_rank(), MPI.COMM_WORLD.Get_size()
    A, b = (each[rank] for each in measurements(agents, dim))
    neighbours = ring_neighbours(rank, agents)
    agent = Agent(neighbours, neighbours, in_weights=dict.fromkeys(neighbours, 1 / (1 + len(neighbours))))
    agent.set_problem(Problem(QuadraticForm(Variable(dim), A.T @ A / 2, -A.T @ b[:, None])))
    method = SubgradientMethod(agent, np.zeros((dim, 1)))
    method.run(int(rounds * WARM_UP_SHARE), safe_step(dim))
    began = time.perf_counter()
    method.run(rounds, safe_step(dim))
    if rank == 0:
        print(rounds / (time.perf_counter() - began))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
