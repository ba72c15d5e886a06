"""Shrinks an attack for as long as it still breaks its target: to fewer faults, then simpler."""

from collections.abc import Iterator
from itertools import chain, combinations, islice

from byzopt.studies.search.generate import Attack, Keys
from byzopt.studies.search.oracles import RERUNS
from byzopt.studies.search.trials import Target, TrialOutcome
from byzopt_agent.adversaries.field_changes import Change
from byzopt_agent.adversaries.mutate import DEFAULT_FIELDS
from byzopt_model.errors import ScenarioError

_WHEN = {"round", "rounds", "at_s", "for_s"}
_ESSENTIAL = {"agent", "kind", "from", "to", "groups", "mutations", *_WHEN}

_MOST_SUBSETS = 512
"""Enough for every subset of nine faults. Of more, the smallest subsets are tried."""

_DURATIONS_S = (0, 0.1, 0.5, 1, 2, 3, 5, 8, 11, 15, 20, 30, 45, 65)
_EARLY_ROUNDS = 8


def shrink(target: Target, attack: Attack, outcome: TrialOutcome) -> tuple[Attack, TrialOutcome]:
    reruns = outcome.oracle in RERUNS
    while True:
        for smaller in _smaller(attack):
            try:
                smaller_outcome = target.judge(smaller, lambda reached: reruns)
            except ScenarioError:  # a plugin may need the parameter that was left out
                continue
            is_same = (
                smaller_outcome.status == "broken" and smaller_outcome.oracle is outcome.oracle
            )
            if is_same and target.is_within_f(smaller):
                attack = smaller
                outcome = smaller_outcome
                break
        else:
            return attack, outcome


def _smaller(attack: Attack) -> Iterator[Attack]:
    """Every candidate is strictly smaller, so shrinking terminates."""
    yield from (attack._replace(fault=tables) for tables in _subsets(attack.fault))
    if attack.network:
        yield attack._replace(network=None)
    if attack.blind:
        yield attack._replace(blind=False)
    yield from (attack._replace(fault=tables) for tables in _simpler(attack.fault))
    yield from (attack._replace(adversary=tables) for tables in _simpler(attack.adversary))
    for index, table in enumerate(attack.fault):
        for plainer in _plainer(table):
            yield attack._replace(
                fault=[*attack.fault[:index], plainer, *attack.fault[index + 1 :]]
            )
    # Last, since there are many fields to try.
    yield from (attack._replace(adversary=tables) for tables in _narrower(attack.adversary))


def _subsets(tables: list[Keys]) -> Iterator[list[Keys]]:
    """The smallest first. Dropping one fault at a time misses those that can only go together."""
    subsets = chain.from_iterable(combinations(tables, size) for size in range(len(tables) - 1))
    return map(list, islice(subsets, _MOST_SUBSETS))


def _plainer(fault: Keys) -> Iterator[Keys]:
    """An unannounced fault with a rounder start, a shorter duration, or fewer members."""
    if "at_s" in fault:
        if "for_s" in fault:  # or else a round would announce it
            rest = {key: value for key, value in fault.items() if key != "at_s"}
            yield from (rest | {"round": round} for round in range(1, _EARLY_ROUNDS + 1))
        for digits in range(3):
            if (at_s := round(fault["at_s"], digits)) == fault["at_s"]:
                break
            yield fault | {"at_s": at_s}
    yield from (fault | {"for_s": each} for each in _DURATIONS_S if each < fault.get("for_s", 0))
    groups = fault.get("groups", [])
    for member in (member for group in groups if len(group) > 1 for member in group):
        yield fault | {"groups": [[each for each in group if each != member] for group in groups]}


def _simpler(tables: list[Keys]) -> Iterator[list[Keys]]:
    for index, table in enumerate(tables):
        before = tables[:index]
        after = tables[index + 1 :]
        yield before + after
        for key in sorted(table.keys() - _ESSENTIAL):
            yield [*before, {name: table[name] for name in table if name != key}, *after]
        for key in ("round", "rounds"):
            if "round" in table and table.get(key, 1) > 1:
                yield [*before, table | {key: table[key] // 2}, *after]
        mutations = table.get("mutations", []) if table["kind"] == "mutate" else []
        for at in range(len(mutations) if len(mutations) > 1 else 0):
            yield [*before, table | {"mutations": mutations[:at] + mutations[at + 1 :]}, *after]


def _narrower(tables: list[Keys]) -> Iterator[list[Keys]]:
    """Names a field or a change, where `mutate` drew one in each round."""
    for index, table in enumerate(tables):
        mutations = table.get("mutations", [""]) if table["kind"] == "mutate" else []
        for at, mutation in enumerate(mutations):
            for named in _named(mutation):
                narrower = table | {"mutations": [*mutations[:at], named, *mutations[at + 1 :]]}
                yield [*tables[:index], narrower, *tables[index + 1 :]]


def _named(mutation: str) -> list[str]:
    field, _, change = mutation.partition(":")
    if not field:
        return [each + mutation for each in DEFAULT_FIELDS]
    return [] if change else [f"{field}:{each}" for each in Change]
