"""`byzopt attack`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_facts, say_json, warn
from byzopt_model.errors import ScenarioError, counted


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option("--trials", default=200, show_default=True, metavar="N", help="How many to try.")
@click.option("--seed", default=0, show_default=True, metavar="S", help="Which ones.")
@click.option("--runtime", default="sim", hidden=True)
@options.changes
@options.out
@options.as_json
@options.force
def attack(
    scenario: Path,
    trials: int,
    seed: int,
    runtime: str,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
) -> int:
    """Search the simulator for an attack by at most f agents that breaks a scenario."""
    from byzopt.studies.search import attack as api
    from byzopt_algorithms import ALGORITHMS

    if runtime != "sim":
        remedy = "Search there, then give the counterexample to `byzopt run` on any runtime."
        raise ScenarioError("a search runs in the simulator", remedy, "--runtime")
    loaded = options.scenario_of(scenario, changes)
    with options.folder_for(out, f"{scenario.stem}-attack") as folder, hushed():
        search = api.attack(
            loaded, trials=trials, seed=seed, out=folder, force=force, progress=True
        )
    if search.void:
        why = "an assumption failed in them, or an adversary crashed"
        warn([f"{counted(search.void, 'trial')} proved nothing: {why}"])
    if search.guaranteed and not (search.found or ALGORITHMS[loaded.algorithm].exact):
        promise = f"{loaded.algorithm} promises only that honest agents agree"
        warn([f"{promise}, so trials were not judged by their answer. Compare those with a sweep"])
    if as_json:
        say_json(search, without=["scenario"])
    elif search.found:
        say(f"broken by trial {search.trials}: {search.reason}", "red")
        for label, tables in (("adversary", search.adversaries), ("fault", search.faults)):
            for table in tables:
                say_facts([(label, ", ".join(f"{key} = {each}" for key, each in table.items()))])
        say_facts([("repeat", search.command or "")])
    else:
        held = "every invariant held" if search.guaranteed else "it was always solved"
        say(f"no attack found: {held} in {counted(search.trials - search.void, 'trial')}", "green")
    return int(search.found)
