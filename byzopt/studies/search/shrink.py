"""Makes an attack as small as it can be while it still breaks its target."""

from collections.abc import Iterator

from byzopt.studies.search.generate import Attack, Keys
from byzopt.studies.search.trials import Finding, Target
from byzopt_model.errors import ScenarioError

_ESSENTIAL = {"agent", "kind", "round", "rounds", "from", "to"}


def shrink(target: Target, attack: Attack, finding: Finding) -> tuple[Attack, Finding]:
    while True:
        for smaller in _smaller(attack):
            try:
                found = target.judge(smaller)
            except ScenarioError:  # a plugin may need the parameter that was left out
                continue
            if found.status == "broken" and target.is_within_f(smaller):
                attack, finding = smaller, found
                break
        else:
            return attack, finding


def _smaller(attack: Attack) -> Iterator[Attack]:
    """Each is strictly smaller, so shrinking ends."""
    if attack.network:
        yield attack._replace(network=None)
    if attack.blind:
        yield attack._replace(blind=False)
    yield from (attack._replace(fault=fewer) for fewer in _simpler(attack.fault))
    yield from (attack._replace(adversary=fewer) for fewer in _simpler(attack.adversary))


def _simpler(tables: list[Keys]) -> Iterator[list[Keys]]:
    for at, table in enumerate(tables):
        before, after = tables[:at], tables[at + 1 :]
        yield before + after
        for key in sorted(table.keys() - _ESSENTIAL):
            yield [*before, {name: table[name] for name in table if name != key}, *after]
        for key in ("round", "rounds"):
            if "round" in table and table.get(key, 1) > 1:
                yield [*before, table | {key: table[key] // 2}, *after]
