"""`byzopt init`."""

import shlex
import tomllib
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_table
from byzopt_model.errors import ScenarioError, match, nearest

NEED_FORCE = {"impossible", "partition"}
"""The examples that show a failure, and are refused without `--force`."""


@click.command()
@click.argument("example", default="demo")
@click.option("--out", type=options.PATH, default=".", metavar="DIR", help="Default: this folder.")
@click.option("--list", "listing", is_flag=True, help="List the examples, and write nothing.")
def init(example: str, out: Path, listing: bool) -> None:
    """Write a commented scenario to start from, with the files that it needs."""
    from byzopt.api.load import EXAMPLES
    from byzopt_planner.scenario.keys import input_files

    texts = {file.stem: file.read_text("utf-8") for file in sorted(EXAMPLES.glob("*.toml"))}
    if listing:
        rows = ((name, text[2:].split("\n")[0]) for name, text in texts.items())
        echo_table(("example", "shows"), rows)
        return
    name = match(example.removesuffix(".toml"), texts)
    if not name:
        raise ScenarioError(f"there is no example {example!r}", nearest(example, texts))
    files = [Path(f"{name}.toml"), *dict.fromkeys(input_files(tomllib.loads(texts[name])))]
    contents = {out / file: (EXAMPLES / file).read_bytes() for file in files}
    for file, content in contents.items():
        # Examples may share a data file, but an existing scenario may hold the user's edits.
        if file.exists() and (file.suffix == ".toml" or file.read_bytes() != content):
            raise ScenarioError("it exists already", "Move it, or give --out.", file=file)
    out.mkdir(parents=True, exist_ok=True)
    for file, content in contents.items():
        file.write_bytes(content)
        echo(f"wrote {file}")
    force = ["--force"] if name in NEED_FORCE else []
    echo(f"run it with: {shlex.join(['byzopt', 'run', str(out / files[0]), *force])}")
