"""A sweep as its report shows it: without ignored keys, and with keys that vary together as one."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from byzopt.api.changes import path_of
from byzopt.report.facts import name_of
from byzopt.report.labels import Labels
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.folder import Manifest
from byzopt.studies.sweeps.keys import is_seed, without_seeds
from byzopt.studies.sweeps.row import MISSING, Figures, SweepRow
from byzopt.studies.sweeps.summary import distinct
from byzopt_algorithms import ALGORITHMS
from byzopt_model.errors import listed
from byzopt_planner.scenario.schema import Scenario

_ALGORITHM = "algorithm"


@dataclass(frozen=True, eq=False)
class SweepView:
    rows: Sequence[SweepRow]
    """Of the runs that have been made."""
    vary: Mapping[str, Sequence[Cell]]
    """The keys that plots tell apart, with their distinct values."""
    labels: Labels
    figures: Mapping[int, Figures]
    planned: Sequence[SweepRow]
    """Also of the missing runs."""
    columns: Sequence[str]
    """The keys that tables show, where those that vary together stay apart."""

    @property
    def setting_keys(self) -> list[str]:
        return without_seeds(self.vary)

    @property
    def has_seeds(self) -> bool:
        return any(is_seed(key) and len(values) > 1 for key, values in self.vary.items())

    def only(self, rows: Sequence[SweepRow]) -> Self:
        return replace(self, rows=rows)


def view_of(manifest: Manifest, figures: Mapping[int, Figures]) -> SweepView:
    labels = Labels(manifest)
    columns, planned = _without_ignored_keys(manifest, manifest.planned_rows(figures), labels)
    planned = distinct(planned)
    keys = list(columns)
    for group in map(without_seeds, manifest.together):
        if len(group) > 1:
            keys[keys.index(group[0])] = _add_group_column(group, planned, labels)
            keys = [key for key in keys if key not in group]
    values = {key: list(dict.fromkeys(row[key] for row in planned)) for key in keys}
    vary = {key: each for key, each in values.items() if len(each) > 1} or values
    rows = [row for row in planned if row["verdict"] != MISSING]
    return SweepView(rows, vary, labels, figures, planned, columns)


def is_numeric(values: Sequence[Cell]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _add_group_column(group: Sequence[str], rows: Sequence[SweepRow], labels: Labels) -> str:
    """If the first key is a number that determines the others, they share its axis."""
    name = "+".join(group)
    settings = dict.fromkeys(tuple(row[key] for key in group) for row in rows)
    first = [setting[0] for setting in settings]
    has_axis = is_numeric(first) and len(set(first)) == len(first)
    texts = {setting: labels.setting(group, setting) for setting in settings}
    cells = {setting: setting[0] if has_axis else text for setting, text in texts.items()}
    for row in rows:
        row[name] = cells[tuple(row[key] for key in group)]
    by_cell = {cells[setting]: text for setting, text in texts.items()}
    leader, *followers = map(labels.axis, group)
    axis = f"{leader}, with {listed(followers)}" if has_axis else listed([leader, *followers])
    labels.add_group(name, by_cell, axis)
    return name


def _without_ignored_keys(
    manifest: Manifest, rows: list[SweepRow], labels: Labels
) -> tuple[list[str], list[SweepRow]]:
    """Keys that only some of the algorithms read become part of the value of `algorithm`, as in
    "robust, mean" beside "quorum". Runs that then have equal settings are shown once."""
    vary = manifest.vary
    base_algorithm = _algorithm_of(manifest)
    algorithms = vary.get(_ALGORITHM, [base_algorithm])
    together = {key for group in manifest.together for key in group}
    specific_keys = [
        key
        for key in vary
        if key not in together and any(_ignores(each, key) for each in algorithms)
    ]
    if not specific_keys or _ALGORITHM in together:
        return list(vary), rows

    def label(row: SweepRow) -> str:
        algorithm = row.get(_ALGORITHM, base_algorithm)
        keys = [key for key in specific_keys if not _ignores(algorithm, key)]
        return labels.setting([_ALGORITHM, *keys], [algorithm, *map(row.get, keys)])

    columns = [_ALGORITHM, *(key for key in vary if key not in (_ALGORITHM, *specific_keys))]
    shown: dict[tuple[object, ...], SweepRow] = {}
    for row in sorted(
        rows, key=lambda row: (row["verdict"] == MISSING, row["verdict"] == "refused")
    ):
        # A stored sweep has its notes only as text.
        notes = "; ".join(note for note in row["notes"].split("; ") if " is not used: " not in note)
        merged = row | {_ALGORITHM: label(row), "notes": notes}
        shown.setdefault(tuple(merged[key] for key in columns), merged)
    return columns, sorted(shown.values(), key=lambda row: row["run"])


def _algorithm_of(manifest: Manifest) -> str:
    with suppress(ValueError, KeyError):
        return name_of(tomllib.loads(manifest.scenario)[_ALGORITHM])
    return str(Scenario.model_fields[_ALGORITHM].default)


def _ignores(algorithm: object, key: str) -> bool:
    table = path_of(key)[0]
    properties = ALGORITHMS.get(str(algorithm).strip().lower())
    algorithm_specific = any(table in each.keys for each in ALGORITHMS.values())
    return algorithm_specific and properties is not None and table not in properties.keys
