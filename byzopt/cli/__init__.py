"""The command line: a thin layer over the Python API.

A command imports what it needs when it runs, so that `--help` answers at once.
"""

import os
import sys
import traceback

import click

from byzopt.cli import attack, check, examples, members, plugins, replay, run
from byzopt_model.errors import RunError, ScenarioError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="byzopt", message="byzopt %(version)s")
def byzopt() -> None:
    """Exact convex optimisation on a network of agents, although up to f of them lie.

    Exit status: 0 solved, holds, or no attack found; 1 the opposite; 2 input refused;
    3 could not run; 130 interrupted.
    """


for command in (
    run.run,
    check.check,
    attack.attack,
    replay.replay,
    examples.init,
    plugins.list_plugins,
    members.agent,
    members.coordinator,
):
    byzopt.add_command(command)


def main() -> None:
    sys.path.append(os.curdir)  # for plugins named as module:Class
    try:
        status = byzopt.main(prog_name="byzopt", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = 2
    except (click.Abort, KeyboardInterrupt):
        status = _complain(130, "interrupted")
    except ScenarioError as error:
        status = _complain(2, str(error))
    except (RunError, OSError) as error:
        status = _complain(3, str(error))
    except MemoryError:
        status = _complain(3, "out of memory. Use fewer agents, edges or coordinates.")
    except Exception as error:
        if os.environ.get("BYZOPT_DEBUG"):
            traceback.print_exc()
        status = _complain(3, f"a bug: {error!r}. Please report it, as run with BYZOPT_DEBUG=1.")
    sys.exit(status or 0)


def _complain(status: int, text: str) -> int:
    from byzopt.cli.output import printable

    print(f"byzopt: {printable(text)}", file=sys.stderr)
    return status
