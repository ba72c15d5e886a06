"""A sweep as its report shows it: without the keys that a run's algorithm ignores."""

import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from byzopt.report.comparison import Vary, describe
from byzopt.studies.sweeps.folder import Manifest
from byzopt.studies.sweeps.row import SweepRow
from byzopt_algorithms import ALGORITHMS
from byzopt_planner.scenario.schema import Scenario

_KEY = "algorithm"


def without_ignored_keys(
    manifest: Manifest, rows: Sequence[SweepRow]
) -> tuple[Vary, Sequence[SweepRow]]:
    """Keys that only some of the algorithms read become part of the value of `algorithm`, as in
    "robust, mean" beside "quorum". Of runs that are then alike, one stays."""
    vary, given = manifest.vary, _algorithm_of(manifest)
    algorithms = vary.get(_KEY, [given])
    partial = [key for key in vary if any(_ignores(each, key) for each in algorithms)]
    if not partial:
        return vary, rows

    def label(setting: SweepRow) -> str:
        algorithm = setting.get(_KEY, given)
        keys = [key for key in partial if not _ignores(algorithm, key)]
        return describe([_KEY, *keys], [algorithm, *map(setting.get, keys)])

    settings = product(algorithms, *map(vary.__getitem__, partial))
    labels = [label(dict(zip([_KEY, *partial], each, strict=True))) for each in settings]
    others = {key: values for key, values in vary.items() if key not in (_KEY, *partial)}
    distinct: dict[tuple[object, ...], SweepRow] = {}
    for row in sorted(rows, key=lambda row: row["verdict"] == "refused"):
        notes = "; ".join(note for note in row["notes"].split("; ") if " is not used: " not in note)
        merged = row | {_KEY: label(row), "notes": notes}
        distinct.setdefault(tuple(merged[key] for key in (_KEY, *others)), merged)
    return {_KEY: labels, **others}, sorted(distinct.values(), key=lambda row: row["run"])


def _algorithm_of(manifest: Manifest) -> str:
    with suppress(ValueError, KeyError):
        return str(tomllib.loads(manifest.scenario)[_KEY])
    return str(Scenario.model_fields[_KEY].default)


def _ignores(algorithm: object, key: str) -> bool:
    table, own = re.split(r"[.\[]", key)[0], ALGORITHMS.get(str(algorithm).strip().lower())
    special = any(table in each.keys for each in ALGORITHMS.values())
    return special and own is not None and table not in own.keys
