"""The worst case over the attacks that a sweep varies: the rows of `worst.csv`."""

import math
from collections.abc import Sequence

from byzopt.studies.sweeps.keys import is_attack, without_seeds
from byzopt.studies.sweeps.row import MISSING, grouped
from byzopt.studies.sweeps.summary import SummaryRow, estimate_in

_OUTCOMES = {"score.accuracy": -1, "score.r2": -1, "score.loss": 1, "error": 1, "gradient": 1}
"""What ranks attacks whose runs were not all solved, in order. The sign is that of worse."""


def worst_cases(summary: Sequence[SummaryRow], keys: Sequence[str]) -> list[SummaryRow]:
    """For each setting of the other keys, the summary of its worst attack. Empty if none varies."""
    setting_keys = without_seeds(keys)
    attack_keys = [key for key in setting_keys if is_attack(key)]
    if len(grouped(summary, attack_keys)) < 2:
        return []
    other_keys = [key for key in setting_keys if key not in attack_keys]
    cases = []
    for attacks in grouped(summary, other_keys).values():
        tested = [row for row in attacks if row["runs"] > row["refused"]]
        severities = [_severity(row) for row in tested]
        highest = max(severities, default=())
        tied = [row for row, each in zip(tested, severities, strict=True) if each == highest]
        # If no attack makes a difference, it would be absurd to call the absence of one the worst.
        worst = min(tied or attacks, key=lambda row: row.get("adversary") == "[]")
        counts = {
            "attacks": len(attacks),
            "untested": sum(bool(row["refused"] or row[MISSING]) for row in attacks),
            "tied": len(tied),
        }
        cases.append({key: worst[key] for key in (*other_keys, *attack_keys)} | counts | worst)
    return cases


def _severity(row: SummaryRow) -> tuple[float, ...]:
    ran = row["runs"] - row["refused"]
    broken = row["failed"] + row["violated"]
    shares = ((broken + row["unsolved"]) / ran, broken / ran)
    if row["solved"] == ran:
        # The final error of a solved run is chance, or rounding.
        return (*shares, 0, row["solved_s.mean"] or 0, row["solved_at.mean"] or 0)
    outcomes = []
    for figure, sign in _OUTCOMES.items():
        mean, _, _, runs = estimate_in(row, figure)
        # A run that overflowed has no finite value, and is worse than any that has one.
        outcomes.append(math.inf if mean is None or runs < ran else sign * mean)
    return (*shares, 1, *outcomes)
