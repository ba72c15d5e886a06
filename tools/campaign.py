"""The attack search over varied graphs and every algorithm: `python -m tools.campaign`."""

import os
import random
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import count, islice
from typing import Any, NamedTuple

import click

import byzopt
from byzopt.studies.search.attack import Search, search_target, target_of
from byzopt.studies.workers import workers
from byzopt_algorithms import ALGORITHMS
from byzopt_algorithms.robust.aggregators import AGGREGATORS, PREAGGREGATORS
from byzopt_algorithms.steps import STEP_RULES
from byzopt_planner.plan import Plan, make_plan
from byzopt_planner.scenario.toml import to_toml

_FRAME_BUDGET = 60_000
"""A scenario gets as many trials as fit in this number of frames, within the limits below."""
_MIN_TRIALS = 6
_MAX_TRIALS = 400

_RERUN_SHARE = 0.2
"""Of the trials that reach nothing new, this share is also replayed and resumed."""

_PROGRESS_S = 30.0

_LONGER_THAN_A_DIGEST = 5
"""The fewest coordinates at which some paths of a fan carry a digest."""

_OPTIONS = ["combiners", "optimistic"]
_DEFENCES = [kind for kind in AGGREGATORS.built_in if kind != "mean"]


def scenarios(algorithm: str) -> Iterator[byzopt.Scenario]:
    """Seeded random scenarios that meet their algorithm's conditions."""
    for seed in count():
        scenario = _random_scenario(algorithm, seed)
        if byzopt.check(scenario).holds:
            yield scenario


def _random_scenario(algorithm: str, seed: int) -> byzopt.Scenario:
    traits = ALGORITHMS[algorithm]
    rng = random.Random(f"{algorithm} {seed}")
    f = rng.choice([1, 1, 1, 1, 1, 1, 1, 2, 2, 3])
    n = 3 * f + rng.randint(1, 5 - f)
    dimension = rng.randint(1, 2)
    has_digests = traits.lockstep and seed % 3 == 2
    has_combiners = "combiners" in traits.keys and seed % 2 == 1
    if has_combiners:
        n += seed % 3  # so that more functions have holders that are not combiners
        if has_digests:
            dimension = _LONGER_THAN_A_DIGEST

    def point() -> list[float]:
        return [round(rng.uniform(-9, 9), 2) for _ in range(dimension)]

    def function() -> dict[str, object]:
        if traits.lockstep:
            return {"kind": rng.choice(["huber", "quadratic"]), "center": point()}
        return {"kind": "interval", "low": -rng.randint(0, 4), "high": rng.randint(0, 4)}

    k = rng.randint(1, min(4, n - 2 * f)) if traits.exact else n
    functions = [function() for _ in range(k)]
    distinct_starts = not traits.lockstep or (traits.synchronous and rng.random() < 0.3)
    rounds = max(3, rng.choice([3, 4, 4, 6, 10]) // f)
    keys: dict[str, Any] = {}
    if traits.lockstep:
        keys["step"] = _step(rng, any_rule=traits.exact)
    if has_digests:
        keys["digests"] = True
    if has_combiners:
        keys["combiners"] = True
    if "aggregator" in traits.keys:
        before = rng.sample(list(PREAGGREGATORS.built_in), rng.choice([0, 0, 1, 1, 2]))
        keys["aggregator"] = {"kind": rng.choice(_DEFENCES), "before": before}
    if rng.random() < 0.2:
        keys["recover"] = False
    network: dict[str, Any] = {
        "delay_ms": rng.choice([0, 0, 20, 20, 5000]),
        "jitter_ms": rng.choice([0, 0, 30]),
    }
    if rng.random() < 0.25:
        network["bandwidth_mbps"] = 1
    if traits.synchronous and "recover" not in keys:
        if seed % 4 in (1, 2) and "optimistic" in traits.keys:
            keys["optimistic"] = True
        if seed % 4 in (2, 3):
            network["deadline_ms"] = "adaptive"
    return byzopt.Scenario(
        algorithm=algorithm,
        f=f,
        seed=seed,
        rounds=rounds if traits.lockstep else 2 * rounds,
        start={agent: point() for agent in range(n)} if distinct_starts else point(),
        agreement=rng.choice(["eig", "king"]),
        graph=_graph(rng, n, f),
        problem={"functions": functions},
        network=network,
        **keys,
    )


def with_ideal_broadcast(scenario: byzopt.Scenario) -> byzopt.Scenario:
    """With as many faults as it tolerates, which are more than agreement would."""
    functions = len(scenario.problem.functions or ())
    n = scenario.graph.n or 0
    spare = n - functions if ALGORITHMS[scenario.algorithm].exact else n - 1
    for f in range(spare // 2, 0, -1):
        ideal = byzopt.load(scenario, {"agreement": "ideal", "optimistic": False, "f": f})
        if byzopt.check(ideal).holds:
            return ideal
    return scenario


def for_nemesis(scenario: byzopt.Scenario) -> byzopt.Scenario:
    """No checkpoint is kept before the third round, so a restart needs more to roll back to one."""
    return byzopt.load(scenario, {"recover": True, "rounds": scenario.rounds + 3})


def with_hosts(scenario: byzopt.Scenario) -> byzopt.Scenario:
    """Shared links that take 1 to 100 ms for a short frame, computing time and random delays."""
    rng = random.Random(f"hosts {scenario.algorithm} {scenario.seed}")
    options: dict[str, object] = {
        "uplink_mbps": rng.choice([0.01, 0.1, 1]),
        "downlink_mbps": rng.choice([0.01, 0.1, 1]),
        "compute_ms": rng.choice([5, 200]),
        "host": [{"agent": 0, rng.choice(["compute_ms", "uplink_mbps"]): rng.choice([0.05, 900])}],
        "jitter": {"kind": "lognormal", "median_ms": 10, "sigma": 1},
        "packet_loss": 0.01,
        "link": [{"from": 1, "to": "*", "delay_ms": 300, "at_s": 0.5, "for_s": 2}],
    }
    chosen = rng.sample(sorted(options), rng.randint(2, 4))
    return byzopt.load(scenario, {f"network.{key}": options[key] for key in chosen})


def _step(rng: random.Random, any_rule: bool) -> dict[str, object]:
    if rng.random() < 0.3:
        return {"method": "gradient", "momentum": rng.choice([0.3, 0.9])}
    return {"method": rng.choice(list(STEP_RULES.built_in))} if any_rule else {}


def _graph(rng: random.Random, n: int, f: int) -> dict[str, object]:
    if rng.random() < 0.25:  # as sparse as a graph that tolerates f faults can be
        return {"kind": "circulant", "n": n, "offsets": list(range(1, 2 * f + 2))}
    return {"kind": "random", "n": n, "p": rng.choice([0.6, 0.75, 0.9, 1.0])}


def trials_for(plan: Plan) -> int:
    # A report costs about as much as four frames.
    frames = plan.timing.hops * len(plan.graph.edges) + 4 * plan.graph.n
    return min(max(_FRAME_BUDGET // (plan.scenario.rounds * frames), _MIN_TRIALS), _MAX_TRIALS)


class Searched(NamedTuple):
    search: Search
    cpu_s: float


def search(scenario: byzopt.Scenario, nemesis: bool) -> Searched:
    """On one core: the campaign is parallel over scenarios."""
    began = time.process_time()
    target = target_of(scenario, force=False)
    if nemesis:
        target = replace(target, nemesis_share=1.0)
    with ThreadPoolExecutor(1) as pool:
        trials = trials_for(target.plan)
        done = search_target(target, trials, scenario.seed, pool, rerun_share=_RERUN_SHARE)
    return Searched(done, time.process_time() - began)


class Tally:
    def __init__(self) -> None:
        self.by_algorithm = {name: Counter[int]() for name in ALGORITHMS}
        """The trials that were not void, by `f`."""
        self.reached = Counter[str]()
        self.unannounced = Counter[str]()
        self.attacks = 0
        self.void = 0
        self.graphs = 0
        self.cpu_s = 0.0

    @property
    def trials(self) -> int:
        return sum(each.total() for each in self.by_algorithm.values())

    def add(self, scenario: byzopt.Scenario, searched: Searched) -> None:
        done = searched.search
        self.by_algorithm[scenario.algorithm][scenario.f] += done.trials - done.void
        self.reached.update(done.reached)
        self.unannounced.update(done.unannounced)
        self.attacks += done.found
        self.void += done.void
        self.graphs += 1
        self.cpu_s += searched.cpu_s

    def summary(self) -> str:
        trial_ms = 1e3 * self.cpu_s / (self.trials + self.void)
        return (
            f"{self.attacks} attacks in {self.trials:,} trials on {self.graphs:,} graphs; "
            f"{self.void:,} more were void; {trial_ms:.0f} ms of CPU a trial, "
            f"{self.cpu_s:,.0f} s in all"
        )


@click.command()
@click.option("--trials", default=10_000, help="Minimum number of trials that are not void.")
@click.option("--skip", default=0, help="Number of scenarios to skip for each algorithm.")
@click.option("--nemesis", is_flag=True, help="Give every trial unannounced faults, and recovery.")
@click.option("--hosts", is_flag=True, help="Add shared links, stragglers and random delays.")
@click.option("--only", type=click.Choice(_OPTIONS), help="Only scenarios that set this key.")
def main(trials: int, skip: int, nemesis: bool, hosts: bool, only: str | None) -> None:
    """Prints each attack that it finds as a scenario, and then exits with 1."""
    untried = {
        name: islice(
            (each for each in scenarios(name) if not only or getattr(each, only)), skip, None
        )
        for name, traits in ALGORITHMS.items()
        if not only or only in traits.keys
    }
    tally = Tally()
    allotted = Counter(dict.fromkeys(untried, 0))
    used = Counter[str]()
    in_flight: deque[tuple[byzopt.Scenario, Future[Searched]]] = deque()
    shown = time.monotonic()
    with workers(None) as pool:
        while tally.trials < trials:
            # The order of scenarios depends on no result, so it is the same on any core count.
            while len(in_flight) < 4 * (os.cpu_count() or 1):
                name = min(allotted, key=allotted.__getitem__)
                scenario = next(untried[name])
                if nemesis:
                    scenario = for_nemesis(scenario)
                if hosts:
                    scenario = with_hosts(scenario)
                if not nemesis and "agreement" in ALGORITHMS[name].keys and scenario.seed % 5 == 4:
                    scenario = with_ideal_broadcast(scenario)
                allotted[name] += trials_for(make_plan(scenario))
                in_flight.append((scenario, pool.submit(search, scenario, nemesis)))
            scenario, future = in_flight.popleft()
            searched = future.result()
            tally.add(scenario, searched)
            used[scenario.algorithm] += 1
            if counterexample := searched.search.scenario:
                print(f"# {searched.search.reason}\n{to_toml(counterexample)}", flush=True)
            if time.monotonic() - shown >= _PROGRESS_S:
                shown = time.monotonic()
                print(tally.summary(), file=sys.stderr, flush=True)
    for name, by_f in tally.by_algorithm.items():
        print(f"{name}:", ", ".join(f"{by_f[f]:,} at f = {f}" for f in sorted(by_f)))
    for name, reached in sorted(tally.reached.items()):
        print(f"{reached:>9,} {name}")
    faults = ", ".join(f"{n:,} {name}" for name, n in sorted(tally.unannounced.items()))
    print(f"{tally.unannounced.total():,} faults: {faults}")
    print(tally.summary())
    print(f"--skip {skip + max(used.values(), default=0)} continues with other scenarios")
    sys.exit(1 if tally.attacks else 0)


if __name__ == "__main__":
    main()
