"""`byzopt run`."""

from contextlib import nullcontext
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import hushed
from byzopt.cli.summary import announce


@click.command()
@click.argument("scenario", required=False, type=options.PATH)
@options.runtime("process")
@options.changes
@options.out
@options.as_json
@options.force
@options.resume
def run(
    scenario: Path | None,
    runtime: str,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
    resume: bool,
) -> int:
    """Run a scenario; without one, the demo."""
    from byzopt_deploy.local.standby import standing_by

    with standing_by() if runtime == "process" else nullcontext():
        from byzopt.api import running
        from byzopt_coordinator.record.layout import SCENARIO

        if resume and out and not scenario and (out / SCENARIO).exists():
            scenario = out / SCENARIO
        loaded, name = options.scenario_of(scenario, changes), scenario.stem if scenario else "demo"
        with options.folder_for(out, name, resume) as folder, hushed():
            try:
                result = running.run(
                    loaded, runtime, out=folder, force=force, resume=resume, progress=True
                )
            except running.Interrupted as interrupt:
                result = interrupt.result
    return announce(result, folder, as_json)
