"""Runs benchmarks, and prints their figures as Markdown."""

import sys
import time
from importlib import import_module

import click

from benchmarks.harness.figures import InvalidRun, Skipped, markdown
from benchmarks.harness.hardware import hardware
from byzopt_model.errors import RunError

BENCHMARKS = {
    "rounds": "A round, against bare gRPC",
    "flower": "A round, against Flower",
    "gloo": "A round with long vectors, against gloo",
    "byzfl": "A simulated learning study, against ByzFL",
    "adversaries": "A round under attack",
    "optimistic": "Optimistic agreement",
    "deadlines": "Adaptive deadlines",
    "quorum": "Asynchronous gradient descent",
    "released": "Against an earlier revision",
    "startup": "Time to round 1",
    "memory": "Memory",
    "acceleration": "Accelerated against plain descent",
    "dimension": "Long vectors",
    "processes": "Many processes",
    "edges": "Many simulated agents",
    "combiners": "10,000 simulated agents, with combiners",
    "agreement": "The agreement protocols",
    "traffic": "Frames and bytes in a round",
    "delays": "Real against simulated time",
    "outages": "Time lost to a fault, real against simulated",
    "readers": "Reading files",
    "checker": "Deciding Condition 1",
}
"""Each is a module whose `measure(quick)` yields figures, and whose docstring is their caption."""


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--quick", is_flag=True, help="Tiny sizes, as a smoke test of the benchmarks.")
def main(names: tuple[str, ...], quick: bool) -> None:
    """Runs the named benchmarks, or all. Exits with 1 if a timed run was invalid."""
    click.echo(hardware())
    valid = [_report(name, quick) for name in names or BENCHMARKS]
    sys.exit(0 if all(valid) else 1)


def _report(name: str, quick: bool) -> bool:
    """Runs one benchmark and prints its table. Returns False if a timed run was invalid."""
    benchmark = import_module(f"benchmarks.{name}")
    start_time = time.monotonic()
    click.echo(f"\n## {BENCHMARKS[name]}\n\n{benchmark.__doc__.strip()}\n")
    figures = []
    footer = ""
    valid = True
    try:
        for figure in benchmark.measure(quick):
            click.echo(f"{name}: {figure.measure}: {figure.figure}", err=True)
            figures.append(figure)
    except Skipped as reason:
        footer = f"Skipped: {reason}"
    except (InvalidRun, RunError) as reason:
        footer = f"Invalid run: {reason}"
        valid = False
    click.echo("\n\n".join(filter(None, [markdown(figures), footer])))
    click.echo(f"{name}: took {time.monotonic() - start_time:.0f} s", err=True)
    return valid


if __name__ == "__main__":
    main()
