"""`byzopt agent` and `byzopt coordinator`: one member of a cluster each."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.summary import print_result
from byzopt_deploy.member import become_member, prepare_crash
from byzopt_model.logs import flush_log, start_log

bundle_folder = click.argument("bundle", type=options.PATH)


@click.command()
@bundle_folder
def agent(bundle: Path) -> None:
    """Run one agent of a cluster that `byzopt prepare` wrote."""
    become_member()
    start_log(bundle.resolve().name)
    from byzopt_agent.node.main import run_agent

    run_agent(bundle, prepare_crash())


@click.command()
@bundle_folder
@options.out
@options.as_json
@options.resume
def coordinator(bundle: Path, out: Path | None, as_json: bool, resume: bool) -> int:
    """Run the coordinator of a cluster that `byzopt prepare` wrote."""
    become_member()
    from byzopt.api.folders import claim_folder
    from byzopt.api.inputs.recorded import copy_inputs
    from byzopt.api.resume import bundle_has_ended, reopened
    from byzopt.cli.output import stdout_to_stderr
    from byzopt_coordinator.service.main import run_coordinator
    from byzopt_formats.runs.layout import LOGS, read_result
    from byzopt_model.bundle import CoordinatorBundle
    from byzopt_model.bundle_folder import container_name, read_bundle
    from byzopt_proto.identity import COORDINATOR

    log = start_log(COORDINATOR)
    contents, _ = read_bundle(bundle, CoordinatorBundle)
    with (
        options.folder_for(out, "cluster", resume) as chosen,
        claim_folder(chosen, resume) as folder,
    ):
        again = [
            "-m",
            "byzopt",
            "coordinator",
            str(bundle.absolute()),
            f"--out={chosen}",
            "--resume",
        ]
        crash = prepare_crash([*again, "--json"] if as_json else again)
        with stdout_to_stderr():
            if not bundle_has_ended(folder, contents):
                (folder / LOGS).mkdir(exist_ok=True)
                log.copy_to(folder / LOGS / f"{COORDINATOR}.log")
                copy_inputs(bundle, folder)
                with reopened(folder):
                    run_coordinator(bundle, folder, crash)
    flush_log()
    # In a container, the next start resumes automatically, so --resume is not suggested.
    return print_result(read_result(folder), chosen, as_json, resumable=not container_name())
