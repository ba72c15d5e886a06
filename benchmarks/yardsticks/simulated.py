"""What the simulator costs, through the interface that every release has. Prints CPU seconds.

simulated.py rounds FILE       a round, apart from planning
simulated.py trials FILE...    a trial of the attack search, on average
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

    def spent_s(rounds: int) -> float:
        began = time.process_time()
        result = byzopt.run(byzopt.Scenario(**keys | {"rounds": rounds}), "sim")
        if result.rounds != rounds or result.late_frames:
            sys.exit(f"the run went wrong: {result.verdict}")
        return time.process_time() - began

    spent_s(1)  # for the imports
    return (spent_s(keys["rounds"] + 1) - spent_s(1)) / keys["rounds"]


def trials(*files: str) -> float:
    with ThreadPoolExecutor(1) as pool:
        byzopt.attack(files[0], trials=1, executor=pool)  # for the imports
        began = time.process_time()
        for file in files:
            if (search := byzopt.attack(file, trials=_TRIALS, executor=pool)).found:
                sys.exit(f"{file} was broken: {search.reason}")
    return (time.process_time() - began) / _TRIALS / len(files)


if __name__ == "__main__":
    print({"rounds": rounds, "trials": trials}[sys.argv[1]](*sys.argv[2:]))
