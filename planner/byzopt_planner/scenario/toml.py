"""Reads and writes a scenario as TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import tomli_w

from byzopt_formats.readers.text import read_text
from byzopt_formats.runs.legacy import OLD_DEFAULTS
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.family import kind_of
from byzopt_planner.scenario.keys import assign, plugin_slots
from byzopt_planner.scenario.moved import relocated
from byzopt_planner.scenario.schema import Scenario, from_keys, keys_of

_WINDOWS_PATH = re.compile(
    r"^(.*?\b(?:file|data|test|model|latency|topology|(?:up|down)link_trace|kind)\s*=\s*)"
    r'"([^"\n]*\\[^"\n]*)"',
    re.M,
)

# Text pasted from a web page may have no-break spaces, which TOML allows only within quotes.
_TEXT_OR_SPACE = re.compile(
    r"""("{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*)"""
    r"|[\xa0\u2000-\u200b\u202f\u205f\u3000\ufeff]",
    re.DOTALL,
)


def read_toml(file: Path) -> dict[str, Any]:
    text = read_text(file)
    # The backslash in "data\table.csv" is a path separator, not the start of an escape.
    text = _WINDOWS_PATH.sub(lambda match: f'{match[1]}"{_with_slashes(match[2])}"', text)
    text = _TEXT_OR_SPACE.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        limits.NESTING.enforce(limits.NESTING.most + 1, "Flatten it.", file=file)
        raise
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        remedy = "Put text in double quotes, and write each key as key = value."
        if file.suffix.lower() != ".toml" and "=" not in text:
            remedy = "Name a table as problem.data in a scenario; `byzopt init` writes one."
        elif re.search("[“”‘’]", text):
            remedy = "Replace its curly quotes with straight ones."
        raise ScenarioError(f"not valid TOML ({cause.lower()})", remedy, place, file) from None


def read_scenario(file: Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    if os.path.isdir(file):  # noqa: PTH112, since pathlib raises on invalid names
        remedy = "Name a scenario file. To resume the run in a folder, add --out DIR --resume."
        raise ScenarioError("this is a folder", remedy, file=file)
    return from_keys(relocated(read_toml(file), file.parent), file, changes)


def to_toml(scenario: Scenario) -> str:
    """The keys that were given, and those whose default has changed between releases."""
    keys = keys_of(scenario)
    for key in OLD_DEFAULTS:
        assign(keys, key, attrgetter(key)(scenario))
    for table, key in plugin_slots(keys):
        table[key] = kind_of(table[key])
    return tomli_w.dumps(keys)


def _with_slashes(path: str) -> str:
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", path)
