"""Runs real clusters under a nemesis for a while: `python -m tools.soak --minutes 60`.

Each run draws an algorithm, an adversary and a schedule from its seed, and is judged by what
docs/recovery.md promises. The folder of a run that fails is kept.
"""

import random
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import click

import byzopt
from byzopt.api.result import Result
from byzopt_formats.runs import layout

_AGENTS = 5
_CENTERS = (-1.0, 2.0, 5.0)
_OPTIMUM = sum(_CENTERS) / len(_CENTERS)

_ADVERSARIES = ("split", "chaos", "sign_flip", "alie", "tamper", "impostor", "replay", "twins")
_TRANSIENT = ["partition", "cut", "isolate", "pause", "restart"]
_KINDS = (_TRANSIENT, _TRANSIENT, [*_TRANSIENT, "kill"], ["restart"], ["partition", "pause"])

_DURATIONS_S = ([0, 1], [0.5, 8], [5, 15])
"""Within a hop's deadline, around a report's timeout, and around the keepalive timeout."""


def scenario_of(seed: int) -> byzopt.Scenario:
    rng = random.Random(seed)
    algorithm = ("coded", "quorum", "trimmed", "robust")[seed % 4]
    for_s = rng.choice(_DURATIONS_S)
    keys: dict[str, Any] = {
        "algorithm": algorithm,
        "seed": seed,
        "rounds": 150,
        "start": 10.0,
        "graph": {"kind": "complete", "n": _AGENTS},
        "problem": {"functions": [{"kind": "quadratic", "center": each} for each in _CENTERS]},
        "step": {"size": 0.06},
        "network": {"delay_ms": rng.choice([5, 10, 20]), "jitter_ms": rng.choice([0, 10])},
        "nemesis": {
            "kinds": rng.choice(_KINDS),
            "every_s": max(0.7, for_s[1] / 3),
            "for_s": for_s,
            "until_s": 25,
        },
    }
    if algorithm == "robust":
        keys["step"]["momentum"] = 0.5
        keys["problem"]["functions"] += keys["problem"]["functions"][: _AGENTS - len(_CENTERS)]
    elif algorithm == "trimmed":
        intervals = [{"kind": "interval", "low": low, "high": low + 7} for low in (-5, 1)]
        keys["problem"] = {"functions": intervals}
        keys["start"] = {agent: 4.0 * agent - 8 for agent in range(_AGENTS)}
        keys["tolerance"] = 1e-2
        del keys["step"]
    if rng.random() < 0.6:
        keys["adversary"] = [{"kind": rng.choice(_ADVERSARIES), "count": "f"}]
    return byzopt.Scenario(**keys)


def broken_promises(scenario: byzopt.Scenario, result: Result, folder: Path) -> Iterator[str]:
    if result.verdict != ("finished" if scenario.algorithm == "robust" else "solved"):
        yield f"it ended as {result.verdict}: {result.reason}"
        return
    faults = [event for event in result.events if event["kind"] == "fault"]
    killed = {event["agent"] for event in faults if event["fault"] == "kill"}
    byzantine = set((result.decided and result.decided.attacks) or ())
    if missing := set(map(str, range(_AGENTS))) - {*result.estimates, *killed, *byzantine}:
        yield f"agents {sorted(missing)} did not end in sync"
    if wronged := set(result.accused) - byzantine:
        yield f"honest agents {sorted(wronged)} were accused"
    if scenario.algorithm in ("coded", "quorum") and abs((result.answer[0] or 0) - _OPTIMUM) > 1e-9:
        yield f"the answer is {result.answer}"
    replayed = byzopt.replay(folder)
    was_killed = any(event["fault"] in ("kill", "restart") for event in faults)
    if not (replayed.same or (replayed.unverifiable and was_killed)):
        yield f"the replay differs: {replayed}"
    for log in sorted((folder / layout.LOGS).iterdir()):
        if "Traceback" in log.read_text(errors="replace"):
            yield f"{log.name} has a traceback"


@click.command()
@click.option("--minutes", default=60.0, show_default=True, help="No run starts after this.")
@click.option("--seed", default=0, show_default=True, help="That of the first run.")
@click.option("--runtime", default="process", show_default=True)
@click.option("--out", default="runs/soak", show_default=True, type=click.Path(path_type=Path))
def main(minutes: float, seed: int, runtime: str, out: Path) -> None:
    began = time.monotonic()
    totals = Counter[str]()
    for each in count(seed):
        if time.monotonic() - began > 60 * minutes:
            break
        scenario = scenario_of(each)
        folder = out / str(each)
        result = byzopt.run(scenario, runtime, out=folder)
        faults = [event["fault"] for event in result.events if event["kind"] == "fault"]
        broken = list(broken_promises(scenario, result, folder))
        totals.update(["runs", *faults])
        totals["retries"] += result.repeated
        totals["failed"] += bool(broken)
        totals["unverifiable"] += not broken and not byzopt.replay(folder).same
        outcome = f"{'; '.join(broken)}; see {folder}" if broken else "ok"
        click.echo(f"seed {each}, {scenario.algorithm}, {len(faults)} faults: {outcome}")
        if not broken:
            shutil.rmtree(folder)
    minutes = (time.monotonic() - began) / 60
    click.echo(f"in {minutes:.0f} minutes: {dict(totals)}")
    raise SystemExit(bool(totals["failed"]))


if __name__ == "__main__":
    main()
