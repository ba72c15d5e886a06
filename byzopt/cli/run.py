"""`byzopt run`."""

from contextlib import nullcontext
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import stdout_to_stderr
from byzopt.cli.summary import print_result
from byzopt.cli.watch import live_server


@click.command()
@click.argument("scenario", required=False, type=options.PATH)
@options.runtime(None)
@options.changes
@options.out
@options.as_json
@options.force
@options.resume
@click.option("--watch", is_flag=True, help="Serve a live page on loopback while it runs.")
def run(
    scenario: Path | None,
    runtime: str | None,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
    resume: bool,
    watch: bool,
) -> int:
    """Run a scenario; without one, the demo."""
    from byzopt_deploy.local.fork_client import started_early

    with started_early() if runtime in (None, "process") else nullcontext():
        from byzopt.api import run as api
        from byzopt.api.inputs.recorded import recorded_scenario
        from byzopt_formats.runs.layout import SCENARIO

        name = scenario.stem if scenario else "demo"
        if resume and out and not scenario and (out / SCENARIO).exists():
            loaded = options.scenario_of(recorded_scenario(out)[0], changes)
        else:
            loaded = options.scenario_of(scenario, changes)
        with (
            options.folder_for(out, name, resume) as folder,
            stdout_to_stderr(),
            live_server(folder) if watch else nullcontext(),
        ):
            try:
                result = api.run(
                    loaded, runtime, out=folder, force=force, resume=resume, progress=True
                )
            except api.Interrupted as interrupt:
                result = interrupt.result
    return print_result(result, folder, as_json)
