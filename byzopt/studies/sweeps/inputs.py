"""The input files of a sweep's runs, as they were when the sweep began."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from byzopt.api.inputs.fingerprint import fingerprint_of, sha256_of
from byzopt.api.inputs.keeping import Store
from byzopt.studies.sweeps.combinations import Combinations
from byzopt_formats.runs.layout import KEPT
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.keys import input_files
from byzopt_planner.scenario.schema import Scenario, changed, keys_of


class PinnedScenario(NamedTuple):
    kept: Scenario
    given: Scenario
    sha256: dict[Path, str]
    copies: Path

    def checked(self) -> Scenario:
        """A worker on another machine has no copies, and no large file is copied. Originals then
        serve, as long as they are unchanged."""
        named = input_files(keys_of(self.kept))
        if all(file.exists() for file in named):
            large = (file for file in named if file in self.sha256)
            originals = [(at, sha256_of(at)) for at in large if not at.is_relative_to(self.copies)]
            scenario = self.kept
        else:
            scenario, originals = self.given, fingerprint_of(self.given).files
        for file, digest in originals:
            if digest not in self.sha256.values():
                raise OSError(f"{file} has changed since the sweep began. Restore it, and --resume")
        return scenario


def keep_all(combinations: Combinations, store: Store) -> Scenario:
    """Keeps the files that the base names, or any of the values. Returns the base on its copies."""
    for key, values in combinations.values.items():
        for value in values:
            if not isinstance(value, int | float):
                with suppress(ScenarioError):
                    store.keep(changed(combinations.base, {key: value}))
    return store.keep(combinations.base)


def pin(base: Scenario, changes: Mapping[str, Any], store: Store) -> PinnedScenario:
    given = changed(base, changes)
    kept = store.keep(given)
    return PinnedScenario(kept, given, store.sha256_by_file(), store.folder / KEPT)
