"""Gradient descent over gloo's all-gather. Prints its median round in ms, and a final weight.

In a round, each process computes the gradient of its own quadratic, gathers those of all, and steps
along their mean. It trusts the others, and has no TLS, no coordinator and no barrier of its own.

    python -m benchmarks.baselines.all_gather PROCESSES ROUNDS WEIGHTS
"""

import multiprocessing
import sys
import tempfile
import time
from itertools import pairwise
from multiprocessing.connection import wait
from pathlib import Path
from statistics import median

import torch
from torch import distributed

_START = 10.0
_STEP = 0.5


def _descend(me: int, n: int, rounds: int, weights: int, rendezvous: Path) -> None:
    torch.set_num_threads(1)
    distributed.init_process_group("gloo", rendezvous.as_uri(), world_size=n, rank=me)
    estimate = torch.full((weights,), _START, dtype=torch.float64)
    gradient = torch.empty_like(estimate)
    gathered = torch.empty((n, weights), dtype=torch.float64)
    timestamps = []
    for _ in range(rounds):
        torch.sub(estimate, me, out=gradient)
        distributed.all_gather_into_tensor(gathered.view(-1), gradient)
        torch.mean(gathered, dim=0, out=gradient)
        estimate.sub_(gradient, alpha=_STEP)
        timestamps.append(time.perf_counter())
    distributed.barrier()
    distributed.destroy_process_group()
    if me == 0:
        round_s = median(later - earlier for earlier, later in pairwise(timestamps))
        print(1e3 * round_s, float(estimate[-1]), flush=True)


def main(n: int, rounds: int, weights: int) -> None:
    context = multiprocessing.get_context("fork")
    with tempfile.TemporaryDirectory() as folder:
        shared = (n, rounds, weights, Path(folder, "rendezvous"))
        running = [
            context.Process(target=_descend, args=(me, *shared), daemon=True) for me in range(n)
        ]
        for process in running:
            process.start()
        while running := [process for process in running if process.exitcode != 0]:
            if any(process.exitcode for process in running):
                sys.exit(1)  # the others would wait for it for half an hour
            wait([process.sentinel for process in running])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
