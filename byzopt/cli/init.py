"""`byzopt init`."""

import shlex
import tomllib
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import say, say_table
from byzopt_model.errors import ScenarioError, match, nearest

NEED_FORCE = {"impossible", "partition"}
"""The examples that show a failure, and are refused without `--force`."""


@click.command()
@click.argument("example", default="demo")
@click.option("--out", type=options.PATH, default=".", metavar="DIR", help="Default: here.")
@click.option("--list", "listing", is_flag=True, help="Name the examples, and write nothing.")
def init(example: str, out: Path, listing: bool) -> None:
    """Write a commented scenario to start from, with the files that it needs."""
    from byzopt.api.load import EXAMPLES
    from byzopt_planner.scenario.keys import input_files

    texts = {file.stem: file.read_text("utf-8") for file in sorted(EXAMPLES.glob("*.toml"))}
    if listing:
        say_table(
            ("example", "shows"), ((name, text[2:].split("\n")[0]) for name, text in texts.items())
        )
        return
    if not (name := match(example.removesuffix(".toml"), texts)):
        raise ScenarioError(f"there is no example {example!r}", nearest(example, texts))
    files = [Path(f"{name}.toml"), *dict.fromkeys(input_files(tomllib.loads(texts[name])))]
    contents = {out / file: (EXAMPLES / file).read_bytes() for file in files}
    for file, content in contents.items():
        # Examples may share a data file, but a scenario that is there is the user's.
        if file.exists() and (file.suffix == ".toml" or file.read_bytes() != content):
            raise ScenarioError("it exists already", "Move it, or give --out.", file=file)
    out.mkdir(parents=True, exist_ok=True)
    for file, content in contents.items():
        file.write_bytes(content)
        say(f"wrote {file}")
    force = ["--force"] if name in NEED_FORCE else []
    say(f"run it with: {shlex.join(['byzopt', 'run', str(out / files[0]), *force])}")
