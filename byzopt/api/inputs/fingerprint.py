"""Identifies a scenario by its keys and its files' contents, independently of their paths."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from byzopt_model.plugins.dependencies import (
    is_defined_in_script,
    local_files,
)
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_planner.scenario.keys import file_slots, plugin_slots
from byzopt_planner.scenario.schema import Scenario, keys_of


class Fingerprint(NamedTuple):
    keys: dict[str, Any]
    """Every key, including defaults, with placeholders for the paths."""
    files: list[tuple[Path, str]]
    """Each file that the keys name and each local module, in a fixed order, with its SHA-256."""

    def changed_file(self, earlier: "Fingerprint") -> Path | None:
        """The first file whose content differs. Assumes that the keys are equal."""
        for (file, digest), (_, before) in zip(self.files, earlier.files, strict=False):
            if digest != before:
                return file
        return self.files[-1][0] if len(self.files) > len(earlier.files) else None


def fingerprint_of(scenario: Scenario, like: Scenario | None = None) -> Fingerprint:
    """If a plugin class is defined in a script, here or in `like`, that script is not hashed."""
    keys = keys_of(scenario)
    files = []
    for table, key in file_slots(keys):
        files.append(Path(table[key]))
        table[key] = "/"
    scripted = {
        index
        for each in (scenario, like or scenario)
        for index, (table, key) in enumerate(plugin_slots(keys_of(each)))
        if is_defined_in_script(table[key])
    }
    for index, (table, key) in enumerate(plugin_slots(keys)):
        kind = kind_of(table[key])
        table[key] = kind
        local = local_files(kind)
        if local or index in scripted or Plugin(kind).file:
            table[key] = f"local:{Plugin(kind).name}"
        if local:
            modules = list(local.code.values())
            files += modules[1:] if index in scripted else modules
    hashed = [(file, sha256_of(file)) for file in files if file.is_file()]
    return Fingerprint(Scenario(**keys).model_dump(warnings=False), hashed)


def sha256_of(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
