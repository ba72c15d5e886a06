"""What a search leaves in its folder, and the commands that show it.

counterexample.toml   names the user's own files, by relative paths, so that it tests their fix
inputs/               copies of those, for when the folder is moved away from them
run/                  the failing run, for `byzopt trace`
"""

import os
import shlex
import tomllib
from pathlib import Path

import tomli_w

from byzopt.api.inputs.store import input_store
from byzopt.api.run import run
from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import encodable
from byzopt_planner.scenario.keys import is_private, with_paths
from byzopt_planner.scenario.saved_tables import is_saved
from byzopt_planner.scenario.schema import Scenario, folder_of, keys_of
from byzopt_planner.scenario.toml import to_toml

COUNTEREXAMPLE = "counterexample.toml"
RUN = "run"


class Counterexample:
    def __init__(self, scenario: Scenario, folder: Path, given: Path, force: bool) -> None:
        """`folder` is absolute, and `given` is how the user named it."""
        self.file = folder / COUNTEREXAMPLE
        self._scenario = scenario
        self._folder = folder
        self._force = force
        is_below = given.is_relative_to(Path.cwd())
        self._named = given.relative_to(Path.cwd()) if is_below else given

    def write(self) -> None:
        folder = self._folder.resolve()
        with input_store(folder, COUNTEREXAMPLE) as store:
            copies = keys_of(store.add(self._scenario))
            keys = tomllib.loads(to_toml(self._scenario))
            for key in ("data", "test"):
                if is_saved(Path(keys["problem"].get(key, ""))):  # it ends with this process
                    keys["problem"][key] = copies["problem"][key]
            if is_private(keys):
                tables = folder_of(self._scenario).resolve() / keys["problem"]["data"]
                keys["problem"]["data"] = os.path.relpath(tables, folder)
            keys = with_paths(keys, lambda path: os.path.relpath(path, folder))
            replace_file(self.file, encodable(tomli_w.dumps(keys)).encode())

    def command(self, is_shown_by_a_run: bool) -> str:
        file = self._argument(COUNTEREXAMPLE)
        words = ["attack", file, "--scripted"]
        if is_shown_by_a_run:
            words = ["run", file, "--runtime", "sim"]
        if self._force:
            words.append("--force")
        return shlex.join(["byzopt", *words])

    def record_run(self, round: int) -> str:
        """Returns the command that traces that round, or the last one if the run ends before."""
        result = run(self._scenario, "sim", out=self._folder / RUN, force=self._force)
        last = result.rounds + 1 if result.verdict == "failed" else result.rounds
        round = min(round, last, self._scenario.rounds)
        return shlex.join(["byzopt", "trace", self._argument(RUN), "--round", str(round)])

    def _argument(self, name: str) -> str:
        path = str(self._named / name)
        return f"./{path}" if path.startswith("-") else path
