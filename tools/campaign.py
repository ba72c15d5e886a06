"""The attack search over varied graphs and every algorithm: `python -m tools.campaign`."""

import random
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice

import click

import byzopt
from byzopt.api.progress import progress_display
from byzopt.studies.workers import workers
from byzopt_algorithms import ALGORITHMS
from byzopt_algorithms.steps import STEP_RULES
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.toml import to_toml

_FRAME_BUDGET = 50_000
"""A scenario gets as many trials as fit in this number of frames, within the limits below."""
_MIN_TRIALS = 8
_MAX_TRIALS = 400


def scenarios(algorithm: str) -> Iterator[byzopt.Scenario]:
    """Seeded random scenarios that meet their algorithm's conditions."""
    for seed in count():
        scenario = _random_scenario(algorithm, seed)
        if byzopt.check(scenario).holds:
            yield scenario


def _random_scenario(algorithm: str, seed: int) -> byzopt.Scenario:
    traits = ALGORITHMS[algorithm]
    rng = random.Random(f"{algorithm} {seed}")
    f = rng.choice([1, 1, 1, 1, 1, 2, 2, 3])
    n = 3 * f + rng.randint(1, 5 - f)
    dimension = rng.randint(1, 2)

    def point() -> list[float]:
        return [round(rng.uniform(-9, 9), 2) for _ in range(dimension)]

    def function() -> dict[str, object]:
        if traits.lockstep:
            return {"kind": rng.choice(["huber", "quadratic"]), "center": point()}
        return {"kind": "interval", "low": -rng.randint(0, 4), "high": rng.randint(0, 4)}

    k = rng.randint(1, min(4, n - 2 * f)) if traits.exact else n
    functions = [function() for _ in range(k)]
    distinct_starts = not traits.lockstep or (traits.synchronous and rng.random() < 0.3)
    any_step_rule = traits.lockstep and traits.exact
    digests = traits.lockstep and seed % 3 == 2
    rounds = max(3, rng.choice([4, 4, 6, 12]) // f)
    return byzopt.Scenario(
        algorithm=algorithm,
        f=f,
        seed=seed,
        rounds=rounds if traits.lockstep else 2 * rounds,
        start={agent: point() for agent in range(n)} if distinct_starts else point(),
        agreement=rng.choice(["eig", "king"]),
        graph={"kind": "random", "n": n, "p": rng.choice([0.6, 0.75, 0.9, 1.0])},
        problem={"functions": functions},
        step={"method": rng.choice(list(STEP_RULES))} if any_step_rule else {},
        network={"delay_ms": rng.choice([0, 20]), "jitter_ms": rng.choice([0, 0, 30])},
        **({"digests": True} if digests else {}),
    )


def trials_for(scenario: byzopt.Scenario) -> int:
    plan = make_plan(scenario)
    frames = scenario.rounds * plan.timing.hops * len(plan.graph.edges)
    return min(max(_FRAME_BUDGET // frames, _MIN_TRIALS), _MAX_TRIALS)


@click.command()
@click.option("--trials", default=10_000, help="Minimum number of trials that are not void.")
@click.option("--skip", default=0, help="Number of scenarios to skip for each algorithm.")
def main(trials: int, skip: int) -> None:
    """Prints each attack that it finds as a scenario, and then exits with 1."""
    untried = {name: islice(scenarios(name), skip, None) for name in ALGORITHMS}
    tried = {name: Counter[int]() for name in ALGORITHMS}
    total = attacks = void = graphs = 0
    with workers(None) as pool, progress_display("trial", trials, True) as update:
        while total < trials:
            name = min(tried, key=lambda each: tried[each].total())
            scenario = next(untried[name])
            budget = trials_for(scenario)
            search = byzopt.attack(scenario, trials=budget, seed=scenario.seed, executor=pool)
            if search.scenario:
                print(f"# {search.reason}\n{to_toml(search.scenario)}", flush=True)
            tried[name][scenario.f] += search.trials - search.void
            attacks += search.found
            void += search.void
            graphs += 1
            total = sum(each.total() for each in tried.values())
            update(total, f"{graphs:,} graphs, {attacks} attacks")
    for name, by_f in tried.items():
        print(f"{name}:", ", ".join(f"{by_f[f]:,} at f = {f}" for f in sorted(by_f)))
    print(f"{attacks} attacks in {total:,} trials on {graphs:,} graphs; {void:,} more were void")
    sys.exit(1 if attacks else 0)


if __name__ == "__main__":
    main()
