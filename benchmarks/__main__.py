"""Runs benchmarks, and prints their figures as Markdown."""

import sys
import time
from importlib import import_module

import click

from benchmarks.harness.figures import Skipped, Spoilt, markdown
from benchmarks.harness.hardware import hardware
from byzopt_model.errors import RunError

BENCHMARKS = {
    "rounds": "A round, against bare gRPC",
    "flower": "A round, against Flower",
    "adversaries": "A round under attack",
    "quorum": "Descent without deadlines",
    "released": "Against the first release",
    "startup": "Time to round 1",
    "memory": "Memory",
    "acceleration": "Accelerated against plain descent",
    "dimension": "Long vectors",
    "processes": "Many processes",
    "edges": "Many simulated agents",
    "agreement": "The agreement protocols",
    "traffic": "Frames and bytes in a round",
    "delays": "Real against simulated time",
    "readers": "Reading files",
    "checker": "Deciding Condition 1",
}
"""Each is a module whose `measure(quick)` yields figures, and whose docstring is their caption."""


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--quick", is_flag=True, help="Tiny sizes, which only show that the benchmarks work.")
def main(names: tuple[str, ...], quick: bool) -> None:
    """Runs the named benchmarks, or all. Exits with 1 if a run that was timed went wrong."""
    click.echo(hardware())
    completed = [_report(name, quick) for name in names or BENCHMARKS]
    sys.exit(0 if all(completed) else 1)


def _report(name: str, quick: bool) -> bool:
    benchmark, began = import_module(f"benchmarks.{name}"), time.monotonic()
    click.echo(f"\n## {BENCHMARKS[name]}\n\n{benchmark.__doc__.strip()}\n")
    figures, ending, completed = [], "", True
    try:
        for figure in benchmark.measure(quick):
            click.echo(f"{name}: {figure.measure}: {figure.figure}", err=True)
            figures.append(figure)
    except Skipped as reason:
        ending = f"Skipped: {reason}"
    except (Spoilt, RunError) as reason:
        ending, completed = f"Spoilt: {reason}", False
    click.echo("\n\n".join(filter(None, [markdown(figures), ending])))
    click.echo(f"{name}: took {time.monotonic() - began:.0f} s", err=True)
    return completed


if __name__ == "__main__":
    main()
