"""Describes tables as the keys that private tables need, and pools the sites' descriptions."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, MsgspecError, Struct, json, structs

from byzopt_formats.readers.labels import spelling_key
from byzopt_formats.readers.numerals import is_integer, is_number, number
from byzopt_formats.readers.options import ReadOptions, TableOptions
from byzopt_formats.readers.tables import Observations, read_observations
from byzopt_formats.readers.tables.column import Column
from byzopt_formats.readers.tables.levels import (
    FEW_LEVELS,
    in_order,
    labels_of,
    number_label,
    without_zero_fraction,
)
from byzopt_formats.readers.text import decode, errors_in_file, read_bytes
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.losses.built_in import Logistic
from byzopt_model.limits import LEVELS
from byzopt_planner.problem.scaling import measured

_DIGITS = 10
"""Of a spread. A mean is given to the same decimal place."""

_FEW_ROWS = 5

_Count = Annotated[int, Meta(gt=0, le=2**53)]
_Number = Annotated[float, Meta(ge=-1e75, le=1e75)]


class Summary(Struct, frozen=True, omit_defaults=True):
    """Of one column: the rows of each level, or else a mean and a standard deviation."""

    name: str
    levels: dict[str, _Count] = {}
    is_text: bool = False
    mean: _Number = 0.0
    spread: _Number = 0.0


class Description(Struct, frozen=True, kw_only=True):
    """It holds no note, since a note may quote a cell, and this is meant to leave its host."""

    rows: Annotated[list[_Count], Meta(min_length=1)]
    """The complete rows of each table."""
    left_out: int
    titled: bool
    features: list[Summary]
    target: Summary
    missing: list[str] = []
    problem: dict[str, Any] = {}
    """The same, as a scenario's keys."""


def describe(files: Sequence[Path], options: TableOptions) -> tuple[Description, list[str]]:
    """All the files' rows, and the reader's notes. A file may be a site's description, as JSON."""
    # A classifier's loss accepts text and numbers alike.
    options = replace(options, loss=Logistic())
    missing = list(options.missing)
    pooled = None
    notes = []
    readings = []
    for file in files:
        with errors_in_file(file):
            if site := _stored(file):
                missing += site.missing
            else:
                rows = read_observations(file, _like(pooled, options) if pooled else options)
                notes += [f"{file}: {note}" for note in rows.notes]
                site = _description(rows)
            readings.append(site.problem | options.explicit())
            pooled = _pool(pooled, site) if pooled else site
    assert pooled
    pooled = structs.replace(pooled, missing=list(dict.fromkeys(missing)))
    reading = _common(readings, notes)
    return structs.replace(pooled, problem=_keys(pooled) | reading), notes


def _common(readings: list[dict[str, Any]], notes: list[str]) -> dict[str, Any]:
    """The reading options that all sites gave, since a scenario has one set for all its files."""
    common = {}
    for key in (option.name for option in fields(ReadOptions)):
        first, *others = (each.get(key) for each in readings)
        if any(other != first for other in others):
            notes.append(
                f"the sites gave different values of --{key}, and a scenario has one for all: "
                "save their files so that they need the same, or none"
            )
        elif first is not None:
            common[key] = first
    return common


def disclosures(description: Description) -> list[str]:
    """Warnings on figures that rest on so few rows that they are nearly cells."""
    if sum(description.rows) < _FEW_ROWS:
        return [f"it has fewer than {_FEW_ROWS} rows, so this output reveals much of their cells"]
    return [
        f"column {each.name!r} has levels with fewer than {_FEW_ROWS} rows, which this output "
        "names; if they identify someone, leave it out with --drop"
        for each in (*description.features, description.target)
        if each.levels and min(each.levels.values()) < _FEW_ROWS
    ]


def _stored(file: Path) -> Description | None:
    raw = read_bytes(file)
    # A shell's redirection may add a byte order mark, or write UTF-16.
    if not re.match(rb'[\s\0\xef\xbb\xbf\xff\xfe]*+\{[\s\0]*+"', raw):
        return None
    try:
        return json.decode(decode(raw)[0], type=Description)
    except MsgspecError as error:
        cause = f"it is JSON, but not the description of a table ({error})"
        raise ScenarioError(
            cause, "Give a table, or what `byzopt describe --json` wrote."
        ) from None


def _like(first: Description, options: TableOptions) -> TableOptions:
    """Options that find the same columns, whatever their order and however few rows there are."""
    declared: dict[str | int, Sequence[str | float]] = {
        each.name: () for each in first.features if each.levels
    }
    return replace(
        options,
        features=[each.name for each in first.features],
        target=first.target.name,
        drop=(),
        categorical={**declared, **options.categorical},
    )


def _description(rows: Observations) -> Description:
    for name in (*rows.features, rows.target_name):
        title = name.removesuffix(f" ({rows.titles.index(name) + 1})") if name[-1] == ")" else name
        if title != name and sum(each.startswith(f"{title} (") for each in rows.titles) > 1:
            cause = f"several columns have the title {title!r}"
            raise ScenarioError(cause, "Give each its own title.")
    if not rows.features:
        raise ScenarioError("no column is left as a feature", "Check --separator and --drop.")
    values = rows.target.values
    distinct = len(np.unique(values))
    may_be_classes = distinct <= FEW_LEVELS and not (values % 1).any()
    if rows.target.levels and distinct > LEVELS.most and distinct > len(values) / 2:
        cause = f"the target, column {rows.target_name!r}, holds ids or free text"
        raise ScenarioError(cause, "Name another with --target.")
    return Description(
        rows=[len(rows.lines)],
        left_out=rows.left_out,
        titled=bool(rows.source.titled),
        features=[_summary(name, each, bool(each.levels)) for name, each in rows.features.items()],
        target=_summary(rows.target_name, rows.target, bool(rows.target.levels) or may_be_classes),
    )


def _summary(name: str, column: Column, as_levels: bool) -> Summary:
    if as_levels:
        counts = np.unique(column.values, return_counts=True)[1].tolist()
        return Summary(name, dict(zip(labels_of(column)[0], counts, strict=True)), column.is_text)
    scaled = measured(column.values[:, None])
    spread = 0.0 if scaled.constant[0] else float(scaled.units.spreads[0])
    return Summary(name, mean=float(scaled.units.means[0]), spread=spread)


def _pool(first: Description, other: Description) -> Description:
    theirs = {each.name: each for each in other.features}
    differing = theirs.keys() ^ {each.name for each in first.features}
    differing |= {first.target.name} ^ {other.target.name}
    if differing:
        cause = f"it differs from the earlier files in {listed(map(repr, sorted(differing)))}"
        raise ScenarioError(cause, "Describe each with the same --features and --target.")
    share = sum(other.rows) / (sum(first.rows) + sum(other.rows))
    are_classes = first.target.levels and other.target.levels
    return Description(
        rows=first.rows + other.rows,
        left_out=first.left_out + other.left_out,
        titled=first.titled,
        features=[_pooled_column(each, theirs[each.name], share) for each in first.features],
        target=(
            _pooled_column(first.target, other.target, share)
            if are_classes
            else Summary(first.target.name)
        ),
    )


def _pooled_column(first: Summary, other: Summary, share: float) -> Summary:
    """`share` is that of the other's rows."""
    if bool(first.levels) != bool(other.levels):
        cause = f"column {first.name!r} holds numbers in one file and levels in another"
        raise ScenarioError(cause, "Correct it, or describe each with it in --categorical.")
    if not first.levels:
        gap = other.mean - first.mean
        within = (1 - share) * first.spread**2 + share * other.spread**2
        spread = math.sqrt(within + share * (1 - share) * gap**2)
        return Summary(first.name, mean=first.mean + share * gap, spread=spread)
    is_text = first.is_text and other.is_text
    are_numbers = _are_one_set_of_numbers(first, other)
    # As in one table, Male and male are one level, unless the first file keeps such apart.
    usual = {spelling_key(level): level for level in first.levels}
    merges = len(usual) == len(first.levels) and not first.is_text
    counts = Counter[str]()
    for level, count in (*first.levels.items(), *other.levels.items()):
        if are_numbers:
            counts[_plain(level)] += count
        else:
            counts[usual.setdefault(spelling_key(level), level) if merges else level] += count
    levels = {level: counts[level] for level in in_order(counts)}
    return Summary(first.name, levels, is_text and not are_numbers)


def _are_one_set_of_numbers(first: Summary, other: Summary) -> bool:
    """Whether the levels are numbers that sites may write differently: 1 and 1.0, 0.5 and 0,5."""
    written = {*first.levels, *other.levels}
    plain = set(map(_plain, written))
    if any(len(set(map(_plain, each.levels))) < len(each.levels) for each in (first, other)):
        return False
    differ = len(plain) < len(written)
    return _are_numbers(plain) and (differ or not (first.is_text and other.is_text))


def _plain(level: str) -> str:
    return without_zero_fraction(level.replace(",", "."))


def _are_numbers(levels: Iterable[str]) -> bool:
    """Whether each is written as its number would be, unlike 01 and 2.10."""
    return all(is_number(level) and number_label(number(level)) == level for level in levels)


def _keys(description: Description) -> dict[str, Any]:
    def column(summary: Summary) -> str | int:
        is_position = is_integer(summary.name) and not description.titled
        return int(summary.name) if is_position else summary.name

    def levels(summary: Summary) -> list[str] | list[float]:
        if summary.is_text or not _are_numbers(summary.levels):
            return list(summary.levels)
        return [int(level) if is_integer(level) else float(level) for level in summary.levels]

    keys: dict[str, Any] = {
        "features": list(map(column, description.features)),
        "target": column(description.target),
    }
    if description.target.levels:
        keys["classes"] = levels(description.target)
    if categorical := {each.name: levels(each) for each in description.features if each.levels}:
        keys["categorical"] = categorical
    total = sum(description.rows)
    keys["standardise"] = scales = {}
    for each in description.features:
        if not each.levels:
            scales[each.name] = _rounded(each.mean, each.spread)
        for level, count in list(each.levels.items())[1:]:
            share = min(count / total, 1.0)
            scales[f"{each.name}={level}"] = _rounded(share, math.sqrt(share * (1 - share)))
    if description.missing:
        keys["missing"] = description.missing
    if len(description.rows) > 1:
        keys["parts"] = len(description.rows)
        keys["weighting"] = description.rows
    return keys


def _rounded(mean: float, spread: float) -> list[float]:
    if spread <= 0:
        return [mean, 0.0]
    places = _DIGITS - 1 - math.floor(math.log10(spread))
    return [round(mean, places), round(spread, places)]
