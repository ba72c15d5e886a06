"""The sequence diagram of the round in which a run failed.

Drawing it replays the run. That happens in a child process, which can be stopped at a time limit,
and in which a plugin that prints or exits cannot harm the report.
"""

import os
import shlex
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

from msgspec import MsgspecError, Struct, json

from byzopt.report.page import Command, Plot, Section
from byzopt_formats.readers.text import read_text
from byzopt_formats.runs import layout
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.family import Plugin
from byzopt_planner.scenario.keys import is_private, plugin_slots
from byzopt_planner.scenario.recorded import from_record
from byzopt_planner.scenario.schema import keys_of

_REPLAY_LIMIT_S = 10.0


class _Outcome(Struct, frozen=True):
    svg: str = ""
    obstacle: str = ""
    """Why there is no diagram."""
    needs_consent: bool = False
    """Whether `--trace` would remove the obstacle."""


def failed_round_section(result: RunResult, folder: Path, trace: bool = False) -> Section | None:
    """Without `trace`, the replay has a time limit, and runs nothing from the folder."""
    if result.verdict not in ("failed", "violated"):
        return None
    round = result.violation.round if result.violation else result.rounds + 1
    try:
        if round == 1 and (events := layout.read_events(folder)):
            round = min(round, events[-1].round)  # the exchange of starting points may have failed
        outcome = _attempt(folder, round, trace)
    except ScenarioError as error:
        outcome = _refused(error)

    parts: list[Plot | Command] = []
    if outcome.svg:
        parts.append(Plot(outcome.svg, layout="unscaled"))
    else:
        remedy = ["byzopt", "report", str(folder), "--trace"]
        line = shlex.join(remedy) if outcome.needs_consent else ""
        lead = " To draw it anyway:" if line else ""
        parts.append(Command(f"There is no diagram: {outcome.obstacle.rstrip('.')}.{lead}", line))
    line = shlex.join(["byzopt", "trace", str(folder), "--round", str(round)])
    parts.append(Command(f"To list the messages of round {round:,}:", line))
    return Section("The round that failed", parts)


def _attempt(folder: Path, round: int, trace: bool) -> _Outcome:
    if not trace and (obstacle := _why_not_replay(folder / layout.SCENARIO)):
        return _Outcome(obstacle=obstacle, needs_consent=True)
    version = (folder / layout.RESULT).stat().st_mtime_ns
    return _replay(folder.absolute(), version, round, None if trace else _REPLAY_LIMIT_S)


def _why_not_replay(file: Path) -> str:
    # Read it exactly as the replay will. That alone loads no plugin.
    keys = keys_of(from_record(read_text(file), file))
    kinds = (str(table[key]) for table, key in plugin_slots(keys))
    if plugin := next((Plugin(kind) for kind in kinds if not Plugin(kind).built_in), None):
        return f"a replay would run the plugin {plugin.name}, and a report runs no code by default"
    if is_private(keys):
        return "a replay would open the agents' private tables"
    return ""


@lru_cache(maxsize=1)
def _replay(folder: Path, version: int, round: int, limit_s: float | None) -> _Outcome:
    """Cached, so that the live page replays once for each `version` of the result."""
    command = [sys.executable, "-P", "-m", __name__, str(folder), str(round)]
    try:
        child = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=limit_s, check=False
        )
    except subprocess.TimeoutExpired:
        return _Outcome(obstacle=f"the replay takes more than {limit_s:g} s", needs_consent=True)
    try:
        return json.decode(child.stdout, type=_Outcome)
    except MsgspecError:
        errors = child.stderr.decode(errors="replace").strip().splitlines()
        cause = errors[-1] if errors else f"exit status {child.returncode}"
        return _Outcome(obstacle=f"the replay crashed ({cause})")


def _refused(error: ScenarioError) -> _Outcome:
    """Without the remedy, so that it stays one sentence."""
    return _Outcome(obstacle=str(ScenarioError(error.cause, "", error.place, error.file)))


def _main(folder: Path, round: int) -> None:
    from byzopt.report.sequence import round_diagram

    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as parent:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a plugin may print
        try:
            outcome = _Outcome(svg=round_diagram(folder, round))
        except ScenarioError as error:
            outcome = _refused(error)
        parent.write(json.encode(outcome))


if __name__ == "__main__":
    _main(Path(sys.argv[1]), int(sys.argv[2]))
