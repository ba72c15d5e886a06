"""`byzopt describe`."""

import json
import re
import sys
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import echo_json, warn
from byzopt_model.errors import counted

if TYPE_CHECKING:
    from byzopt.api.describe import Description


@click.command()
@click.argument("files", metavar="FILE...", type=options.PATH, nargs=-1, required=True)
@click.option("--target", metavar="COLUMN", help="The column to predict. Default: the last.")
@click.option("--features", metavar="A,B", multiple=True, help="Default: all other columns.")
@click.option("--drop", metavar="A,B", multiple=True, help="Columns to leave out.")
@click.option("--categorical", metavar="A,B", multiple=True, help="Columns whose cells are levels.")
@click.option("--missing", metavar="MARK", multiple=True, help="A marker of a missing value.")
@options.reading
@options.as_json
def describe(
    files: tuple[Path, ...],
    target: str | None,
    features: tuple[str, ...],
    drop: tuple[str, ...],
    categorical: tuple[str, ...],
    missing: tuple[str, ...],
    as_json: bool,
    **reading: Any,
) -> int:
    """Print a table's rows, levels, means and spreads, as the keys that private tables need.

    Several files are pooled, in the order of their parts. Each is a table, or the output of --json
    on a site's host. A name with {part} stands for the files of parts 0, 1, 2 and so on.
    """
    from byzopt.api import describe as api
    from byzopt_formats.readers.options import TableOptions

    table_options = TableOptions(
        **options.read_options(reading).explicit(),
        target=target,
        features=options.columns_in(features) or None,
        drop=options.columns_in(drop),
        categorical=dict.fromkeys(options.columns_in(categorical), ()),
        missing=missing,
    )
    description, notes = api.describe(
        [each for file in files for each in _parts(file)], table_options
    )
    warn(notes)
    if as_json:
        warn(api.disclosures(description))
        echo_json(description)
    else:
        sys.stdout.buffer.write("".join(f"{line}\n" for line in _lines(description)).encode())
    return 0


def _parts(file: Path) -> list[Path]:
    from byzopt_planner.scenario.keys import PART

    if PART not in str(file):
        return [file]
    paths = (Path(str(file).replace(PART, str(part))) for part in count())
    return [next(paths), *takewhile(Path.exists, paths)]


def _lines(description: "Description") -> Iterator[str]:
    """Dotted keys, so that they can be pasted anywhere in a scenario's `[problem]`."""
    left_out = f", and {description.left_out:,} left out" if description.left_out else ""
    yield f"# {counted(sum(description.rows), 'row')}{left_out}"
    yield "[problem]"
    for key, value in description.problem.items():
        if isinstance(value, dict):
            for name, each in value.items():
                bare = re.fullmatch(r"[\w-]+", name, re.ASCII)
                yield f"{key}.{name if bare else _toml(name)} = {_toml(each)}"
        else:
            yield f"{key} = {_toml(value)}" + ("  # for a classifier" if key == "classes" else "")


def _toml(value: object) -> str:
    """JSON is TOML for these values, on one line, unless it has an unprintable character."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
