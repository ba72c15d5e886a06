"""Prints the simulator's CPU time in seconds, using only the API that every release has.

simulated.py rounds FILE       per round, excluding planning
simulated.py trials FILE...    per trial of the attack search, on average
"""

import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import byzopt

_TRIALS = 20


def rounds(file: str) -> float:
    keys = tomllib.loads(Path(file).read_text())

    def cpu_s(rounds: int) -> float:
        start_time = time.process_time()
        result = byzopt.run(byzopt.Scenario(**keys | {"rounds": rounds}), "sim")
        if result.rounds != rounds or result.late_frames:
            sys.exit(f"the run ended early or had late frames: {result.verdict}")
        return time.process_time() - start_time

    cpu_s(1)  # warm-up, for the imports
    return (cpu_s(keys["rounds"] + 1) - cpu_s(1)) / keys["rounds"]


def trials(*files: str) -> float:
    with ThreadPoolExecutor(1) as pool:
        byzopt.attack(files[0], trials=1, executor=pool)  # warm-up, for the imports
        start_time = time.process_time()
        for file in files:
            search = byzopt.attack(file, trials=_TRIALS, executor=pool)
            if search.found:
                sys.exit(f"an attack on {file} succeeded: {search.reason}")
    return (time.process_time() - start_time) / _TRIALS / len(files)


if __name__ == "__main__":
    mode, *files = sys.argv[1:]
    measure = {"rounds": rounds, "trials": trials}[mode]
    print(measure(*files))
