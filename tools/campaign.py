"""The attack search over varied graphs and both algorithms: `python -m tools.campaign`."""

import random
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice

import click

import byzopt
from byzopt.api.progress import showing
from byzopt.studies.workers import workers
from byzopt_model.scenario.toml import to_toml


def scenarios(algorithm: str) -> Iterator[byzopt.Scenario]:
    """Seeded random scenarios that meet their algorithm's conditions."""
    for seed in count():
        rng = random.Random(f"{algorithm} {seed}")
        f = rng.choice([1, 1, 1, 1, 2, 2, 2, 3])
        n = 3 * f + rng.randint(1, 5 - f)
        dimension = rng.randint(1, 2)

        def point(rng: random.Random = rng, dimension: int = dimension) -> list[float]:
            return [round(rng.uniform(-9, 9), 2) for _ in range(dimension)]

        functions = [
            {"kind": rng.choice(["huber", "quadratic"]), "center": point()}
            if algorithm == "coded"
            else {"kind": "interval", "low": -rng.randint(0, 4), "high": rng.randint(0, 4)}
            for _ in range(rng.randint(1, min(4, n - 2 * f)))
        ]
        apart = algorithm == "trimmed" or rng.random() < 0.3
        scenario = byzopt.Scenario(
            algorithm=algorithm,
            f=f,
            seed=seed,
            rounds=30 if algorithm == "trimmed" else 12 // f,
            start={agent: point() for agent in range(n)} if apart else point(),
            agreement=rng.choice(["eig", "king"]),
            graph={"kind": "random", "n": n, "p": rng.choice([0.6, 0.75, 0.9, 1.0])},
            problem={"functions": functions},
            step={"method": rng.choice(["gradient", "accelerated"])}
            if algorithm == "coded"
            else {},
            network={"delay_ms": rng.choice([0, 20]), "jitter_ms": rng.choice([0, 0, 30])},
        )
        if byzopt.check(scenario).holds:
            yield scenario


@click.command()
@click.option("--scenarios", "many", default=50, help="For each algorithm.")
@click.option("--trials", default=100, help="For each scenario.")
def main(many: int, trials: int) -> None:
    tried: Counter[str] = Counter()
    chosen = [each for name in ("coded", "trimmed") for each in islice(scenarios(name), many)]
    with workers(None) as pool, showing("scenario", len(chosen), True) as update:
        for done, scenario in enumerate(chosen, 1):
            search = byzopt.attack(scenario, trials=trials, seed=done, executor=pool)
            if search.scenario:
                sys.exit(f"# {search.reason}\n{to_toml(search.scenario)}")
            tried[f"{scenario.algorithm} at f = {scenario.f}"] += search.trials - search.void
            update(done)
    for kind, total in sorted(tried.items()):
        print(f"{kind}: {total:,} trials")
    print(f"no attack found in {tried.total():,} trials on {len(chosen)} graphs")


if __name__ == "__main__":
    main()
