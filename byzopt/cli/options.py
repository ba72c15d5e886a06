"""The options that several commands share."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from byzopt.cli.output import warn
from byzopt_model.errors import ScenarioError

if TYPE_CHECKING:
    from byzopt_formats.readers.options import ReadOptions
    from byzopt_planner.scenario.schema import Scenario

F = TypeVar("F", bound=Callable[..., Any])


class _Path(click.Path):
    """No shell expands the `~` of `--out=~/run`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)  # noqa: PTH111


PATH = _Path(path_type=Path)

changes = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a scenario key by its dotted path, as in network.delay_ms=20.",
)
out = click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="The folder for results. Default: a new one under runs/.",
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)
force = click.option(
    "--force",
    is_flag=True,
    help="Run a scenario that fails its conditions, or has too many faults.",
)
resume = click.option("--resume", is_flag=True, help="Resume or extend the run or sweep in --out.")


def runtime(default: str | None) -> Callable[[F], F]:
    return click.option(
        "--runtime",
        default=default,
        show_default=bool(default) or "process, or sim for an ideal broadcast",
        metavar="process|sim|docker|swarm|kubernetes",
        help="Where the agents run.",
    )


def reading(command: F) -> F:
    """How to read a delimited file, where its content does not show it."""
    for option in (
        click.option(
            "--header/--no-header", default=None, help="Whether the first row is a header."
        ),
        click.option("--decimal", metavar="SIGN", help='The decimal mark: "." or ",".'),
        click.option(
            "--separator", metavar="SIGN", help='Cell separator: a character, "tab" or "space".'
        ),
    ):
        command = option(command)
    return command


def read_options(given: dict[str, Any]) -> "ReadOptions":
    """Those of `reading`, validated like a scenario's keys."""
    from pydantic import ValidationError

    from byzopt_formats.readers.options import ReadOptions
    from byzopt_planner.scenario.base import ReadingKeys, options_from
    from byzopt_planner.scenario.validation_errors import to_scenario_error

    try:
        return options_from(ReadingKeys(**given), ReadOptions)
    except ValidationError as error:
        invalid = to_scenario_error(error, ReadingKeys)
        raise ScenarioError(invalid.cause, invalid.remedy, f"--{invalid.place}") from None


def columns_in(values: Sequence[str]) -> Sequence[str]:
    """An option that is given once is split at commas. For a title with one, repeat the option."""
    return values[0].split(",") if len(values) == 1 else values


def split_setting(setting: str, option: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not (key.strip() and equals):
        raise ScenarioError(f"{setting!r} lacks a key or a value", "Write it as KEY=VALUE.", option)
    return key.strip(), value


def scenario_of(file: "Path | Scenario | None", settings: Sequence[str]) -> "Scenario":
    """The scenario in the file, or else the demo, with the changes of `--set`."""
    from byzopt.api.changes import in_effective_order
    from byzopt.api.load import DEMO, load
    from byzopt_planner.scenario.keys import parse_value

    pairs = (split_setting(setting, "--set") for setting in settings)
    given = ((key, parse_value(value)) for key, value in pairs)
    return load(file or DEMO, in_effective_order(given, lambda text: warn([text])))


@contextmanager
def folder_for(given: Path | None, name: str, resume: bool = False) -> Iterator[Path]:
    """The folder of `--out`, or a new one that is not left behind if it stays empty."""
    from byzopt.api.folders import fresh_folder

    if given is not None:
        yield given
        return
    if resume:
        raise ScenarioError("--resume needs a folder", "Name it with --out.")
    folder = fresh_folder(name)
    absolute = folder.absolute()
    try:
        yield folder
    finally:
        with suppress(OSError):
            absolute.rmdir()
            absolute.parent.rmdir()
