"""Categorical columns: how their cells become levels, and how those match known ones."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from byzopt_formats.readers.grid import even_sample
from byzopt_formats.readers.labels import spelling_key
from byzopt_formats.readers.numerals import is_number, number
from byzopt_formats.readers.tables.column import NO_VALUES, Column
from byzopt_model.errors import CellError, counted
from byzopt_model.functions.predictor import Feature
from byzopt_model.limits import LEVELS
from byzopt_model.vectors import Vector

FEW_LEVELS = 10
"""A column with at most this many distinct values may be categorical, however few rows it has."""

_BOOLEANS = {"false": 0.0, "true": 1.0}
"""Booleans are numbers in a data frame but text in a file."""

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(\D.*)?|\d\d?:\d\d(\D.*)?|(19|20)\d\d[-/](0\d|1[012])"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d\d.*|{_MONTH} \d\d?,? \d{{4}}.*",
    re.IGNORECASE,
)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")


def encode_levels(cells: Sequence[str], level: Mapping[str, str]) -> Column:
    """Encodes cells as level indices, or NaN if not in `level`."""
    levels = in_order(level.values())
    position = {name: float(index) for index, name in enumerate(levels)}
    code = {cell: position[name] for cell, name in level.items()}
    values = np.array([code.get(cell, math.nan) for cell in cells])
    return Column(values, tuple(levels), unusable="" if levels else NO_VALUES)


def in_order(levels: Collection[str]) -> list[str]:
    """The distinct levels, sorted. Numbers sort by value."""
    ordered = sorted(set(levels))
    return sorted(ordered, key=number) if all(map(is_number, ordered)) else ordered


def exact_levels(cells: Sequence[str], levels: Collection[str], place: str) -> Column:
    """Each of `levels` as it is spelt. Other cells are missing."""
    column = encode_levels(cells, {level: level for level in levels})
    spellings: dict[str, str] = {}
    for level in column.levels:
        if (other := spellings.setdefault(spelling_key(level.strip()), level)) != level:
            note = f"{place}: {other!r} and {level!r} are spelt alike, and are separate levels"
            return column._replace(notes=(note,))
    return column


def are_integers(levels: Collection[str]) -> bool:
    """Whether the levels would be written the same if they were numbers."""
    return all(map(_INTEGER.fullmatch, levels))


def without_zero_fraction(label: str) -> str:
    """pandas writes 1 as 1.0 if its column has a missing value."""
    return re.sub(r"(?<=[0-9])[.,]0$", "", label)


def listed_feature(name: str, given: Sequence[str | float]) -> Feature:
    """A column with the levels that a scenario lists."""
    levels = [each if isinstance(each, str) else number_label(each) for each in given]
    has_text = any(isinstance(each, str) for each in given)
    return Feature(name, levels, is_text=has_text and not are_integers(levels))


def are_codes(levels: Collection[str]) -> bool:
    """Whether numbers could not stand for these levels, as for 01, or 2.1 beside 2.10."""
    padded = any(re.match(r"0[0-9]", level) for level in levels)
    values = [number(level) for level in levels if is_number(level)]
    return padded or len(set(values)) < len(values)


def are_dates(texts: Sequence[str]) -> bool:
    sample = even_sample(texts)
    return 2 * sum(bool(_DATE.fullmatch(text)) for text in sample) > len(sample)


def why_too_many(counts: Counter[str]) -> str:
    """Why the column's distinct values cannot be levels; empty if they can."""
    rows = counts.total()
    if len(counts) > LEVELS.most:
        return f"has {len(counts):,} distinct texts, past the limit of {LEVELS.most} {LEVELS.unit}"
    if len(counts) > max(FEW_LEVELS, rows / 2) or len(counts) == rows > 4:
        return f"holds ids or free text ({len(counts)} distinct values in {counted(rows, 'row')})"
    return ""


def number_label(value: float) -> str:
    return repr(value + 0).removesuffix(".0")  # Adding 0 turns −0.0 into 0.0.


def labels_of(column: Column) -> tuple[list[str], Vector]:
    """The column's distinct values in sorted order, both as text and as stored in `values`."""
    stored = np.unique(column.values[~np.isnan(column.values)])
    if column.levels:
        return [column.levels[int(code)] for code in stored], stored
    return list(map(number_label, stored.tolist())), stored


def label_values(column: Column) -> list[float | None]:
    """What each level is as a number, if anything."""
    return list(map(_value, column.levels))


def match_levels(column: Column, feature: Feature) -> tuple[Vector, list[str]]:
    """Each row's index in the feature's levels, or NaN, and the values that are not among them.

    A cell that is not spelt like any level may still match one, but never one of several. Text
    does not match by value a level that is text too, so 2.10 is not 2.1.
    """
    known = feature.levels
    exact = {label: index for index, label in enumerate(known)}
    by_spelling = {spelling_key(label.strip()): index for label, index in exact.items()}
    if len(by_spelling) < len(known):
        by_spelling = {}
    by_value: dict[float | None, list[int]] = {}
    for label, index in exact.items():
        by_value.setdefault(_value(label), []).append(index)
    by_value.pop(None, None)
    are_whole = are_integers(list(map(without_zero_fraction, known)))

    def code(label: str) -> float:
        if column.levels and label in exact:
            return exact[label]
        if column.levels and (key := spelling_key(label.strip())) in by_spelling:
            return by_spelling[key]
        whole = without_zero_fraction(label)
        if feature.is_text and column.is_text and not (are_whole and _INTEGER.fullmatch(whole)):
            return math.nan
        matches = by_value.get(_value(whole), [])
        if len(matches) > 1:
            cells = [label, known[matches[0]], known[matches[1]]]
            place = f"column {feature.name!r}"
            raise CellError(
                "{} may be the level {} or {}", cells, "Give the column as text.", place
            )
        return matches[0] if matches else math.nan

    labels, stored = labels_of(column)
    codes = list(map(code, labels))
    unseen = [label for label, found in zip(labels, codes, strict=True) if math.isnan(found)]
    return np.array([*codes, np.nan])[stored.searchsorted(column.values)], unseen


def _value(label: str) -> float | None:
    return number(label) if is_number(label) else _BOOLEANS.get(label.casefold())
