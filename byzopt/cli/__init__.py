"""The command line: a thin layer over the Python API.

A command imports what it needs when it runs, so that `--help` is fast.
"""

import errno
import logging
import os
import pkgutil
import sys
import traceback
from contextlib import suppress
from pathlib import Path

import click

from byzopt.api.streams import use_best_effort_streams
from byzopt.cli.output import complain
from byzopt_deploy.local.children import daemonise_children, terminate_children_at_exit
from byzopt_deploy.member import raise_open_file_limit
from byzopt_formats.runs.storage import NO_ROOM
from byzopt_model.errors import RunError, ScenarioError

COMMANDS = {
    "run": "run:run",
    "check": "check:check",
    "attack": "attack:attack",
    "inject": "inject:inject",
    "sweep": "sweep:sweep",
    "replay": "replay:replay",
    "trace": "trace:trace",
    "report": "report:report",
    "status": "status:status",
    "watch": "watch:watch",
    "describe": "describe:describe",
    "predict": "predict:predict",
    "init": "init:init",
    "list": "plugins:list_plugins",
    "prepare": "prepare:prepare",
    "agent": "members:agent",
    "coordinator": "members:coordinator",
    "clean": "clean:clean",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        location = COMMANDS.get(cmd_name)
        return pkgutil.resolve_name(f"{__name__}.{location}") if location else None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="byzopt", message="byzopt %(version)s")
def byzopt() -> None:
    """Exact convex optimisation on a network of agents, although up to f of them lie.

    Exit status: 0 solved, finished, conditions hold, or no attack found; 1 the opposite; 2 input
    refused; 3 could not run; 130 interrupted.
    """


def main() -> None:
    output = use_best_effort_streams()
    raise_open_file_limit()
    terminate_children_at_exit()
    with suppress(OSError):
        sys.path.append(str(Path.cwd()))  # for plugins named as module:Class
    try:
        status = byzopt.main(prog_name="byzopt", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = 2
    except (click.Abort, KeyboardInterrupt):
        status = _fail(130, "interrupted")
    except ScenarioError as error:
        status = _fail(2, str(error))
    except (RunError, OSError) as error:
        status = _fail(3, _describe_error(error))
    except MemoryError:
        status = _fail(3, "out of memory. Use fewer agents, edges or coordinates.")
    except Exception as error:
        if os.environ.get("BYZOPT_DEBUG"):
            traceback.print_exc()
        advice = "Please report it, with the traceback that BYZOPT_DEBUG=1 prints."
        status = _fail(3, f"internal error: {error!r}. {advice}")
    sys.stdout.flush()
    # A broken pipe means that the reader wanted no more. Any other error has lost output.
    if output.write_error and not isinstance(output.write_error, BrokenPipeError):
        status = _fail(3, f"standard output cannot be written: {output.write_error.strerror}")
    daemonise_children()
    sys.exit(status or 0)


def _describe_error(error: Exception) -> str:
    try:
        Path.cwd()
    except FileNotFoundError:
        if isinstance(error, FileNotFoundError):
            return "the current folder has been removed. Change to one that exists."
    if isinstance(error, OSError) and error.errno == errno.EMFILE:
        return "too many open files. Raise the limit with ulimit -n."
    if isinstance(error, OSError) and error.errno in NO_ROOM and error.filename:
        return f"{error.filename} cannot be written: {error.strerror}. Make room, and try again."
    return str(error)


def _fail(status: int, text: str) -> int:
    complain("byzopt", text, logging.ERROR)
    return status
