"""Turns rows into numbers: text into indicators, and a classifier's target into classes.

The training rows alone decide the encoding. Test rows and new rows then go the same way.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from byzopt_formats.readers.labels import likeness
from byzopt_formats.readers.numerals import is_number, number
from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.tables.column import Column
from byzopt_formats.readers.tables.observations import Observations
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.functions.losses import LOSSES, LossName
from byzopt_model.functions.predictor import Encoding, Feature
from byzopt_model.limits import CELLS, LEVELS
from byzopt_model.vectors import Matrix, Vector

_LARGEST = 1e75
"""The square of a larger number is not believed."""

_TRUTHS = {"false": 0.0, "true": 1.0}
"""A data frame's booleans are numbers, and a file's are text."""


def encoding_of(rows: Observations, options: TableOptions) -> Encoding:
    features = []
    for name, column in rows.features.items():
        # Only levels in these rows count, or an indicator would be all zeros.
        levels = _labels(column)[0] if column.levels else []
        if len(levels) == 1:
            rows.notes.append(f"column {name!r} has one level only, so it was left out")
        else:
            features.append(Feature(name, levels))
    if not features:
        cause = "; ".join(["no column is left as a feature", *rows.notes[-2:]])
        raise ScenarioError(cause, "Check the separator, problem.features and problem.drop.")
    if options.loss == "poisson" and not rows.target.levels and not rows.target.values.any():
        raise ScenarioError("every count is 0, so the loss has no minimum", "Check problem.target.")
    return Encoding(
        features=features,
        target=rows.target_name,
        classes=_classes(rows, options.loss) if LOSSES[options.loss].classifies else [],
        titles=rows.titles,
        missing=list(options.missing),
        reading=options.explicit(),
    )


def encode(rows: Observations, encoding: Encoding, loss: LossName) -> tuple[Matrix, Vector]:
    """The features and the target of complete rows."""
    features = encode_features(rows.features, encoding, rows.notes)
    target = _class_numbers(rows, encoding, loss) if encoding.classes else _numbers(rows, loss)
    if max(np.abs(features).max(), np.nan_to_num(np.abs(target)).max()) > _LARGEST:
        raise ScenarioError("it holds numbers above 1e75", "Use larger units.")
    return features, target


def encode_features(columns: Mapping[str, Column], encoding: Encoding, notes: list[str]) -> Matrix:
    """A row that lacks a value holds NaN."""
    count = len(next(iter(columns.values())).values)
    CELLS.enforce(count * len(encoding.names), "Name fewer columns in problem.features.")
    encoded: list[Vector] = []
    for feature in encoding.features:
        name, levels, column = feature.name, feature.levels, columns[feature.name]
        if not levels:
            encoded.append(_as_numbers(column, name))
            continue
        codes, unseen = _codes(column, levels)
        if unseen:
            notes.append(
                f"column {name!r}: training never saw {listed(map(repr, unseen), most=4)}, "
                f"so the base level {levels[0]!r} was taken"
            )
        absent = np.isnan(column.values)
        encoded += [np.where(absent, np.nan, codes == code) for code in range(1, len(levels))]
    return np.stack(encoded, axis=1, dtype=np.float64)


def _classes(rows: Observations, loss: LossName) -> list[str]:
    classes, target = _labels(rows.target)[0], rows.target
    has = f"{rows.target_name!r} has {listed(map(repr if target.levels else str, classes), most=5)}"
    remedy = "Name another in problem.target, or change problem.loss."
    if loss == "logistic" and len(classes) != 2:
        more = ' "softmax" takes more.' * (len(classes) > 2)
        raise ScenarioError(f"a logistic target has two values, but {has}", remedy + more)
    if len(classes) < 2:
        raise ScenarioError(f"a softmax target has two values or more, but {has}", remedy)
    measured = (target.values % 1).any() or len(classes) > len(target.values) / 2
    if len(classes) > LEVELS.most and measured:
        raise ScenarioError(f"a softmax target holds classes, but {has}", remedy)
    CELLS.enforce(len(classes) * len(target.values), "Use fewer rows or classes.")
    return classes


def _class_numbers(rows: Observations, encoding: Encoding, loss: LossName) -> Vector:
    """From 0; under the logistic loss, −1 and +1. A class that training never saw is NaN."""
    codes, unseen = _codes(rows.target, encoding.classes)
    if unseen:
        rows.notes.append(
            f"training never saw the class {listed(map(repr, unseen), most=4)} of "
            f"{counted(int(np.isnan(codes).sum()), 'test row')}: each counts as wrong, "
            "and has no loss"
        )
    return 2 * codes - 1 if loss == "logistic" else codes


def _numbers(rows: Observations, loss: LossName) -> Vector:
    name, values = rows.target_name, rows.target.values
    if rows.target.levels:
        remedy = 'Name another in problem.target, or set problem.loss = "logistic" or "softmax".'
        raise ScenarioError(f"the target, column {name!r}, holds text", remedy)
    if loss == "poisson" and values[at := int(np.argmax(values < 0))] < 0:
        cause = f"the count {values[at]:g} is negative, and the poisson loss needs 0 or more"
        remedy = "Correct it, list it in problem.missing, or change problem.loss."
        raise ScenarioError(cause, remedy, f"line {rows.lines[at]}, column {name!r}")
    return values


def _as_numbers(column: Column, name: str) -> Vector:
    if not column.levels:
        return column.values
    numbers = [_number(level) for level in column.levels]
    if None in numbers:
        cause = f"{column.levels[numbers.index(None)][:40]!r} is text, but training had numbers"
        raise ScenarioError(cause, "Correct it, or leave it empty.", f"column {name!r}")
    return np.array([*numbers, np.nan]).take(np.nan_to_num(column.values, nan=-1).astype(int))


def _labels(column: Column) -> tuple[list[str], Vector]:
    """The column's distinct values in sorted order, as text and as they are held."""
    held = np.unique(column.values[~np.isnan(column.values)])
    if column.levels:
        return [column.levels[int(code)] for code in held], held
    return [repr(value + 0.0).removesuffix(".0") for value in held.tolist()], held


def _codes(column: Column, known: Sequence[str]) -> tuple[Vector, list[str]]:
    """Each row's position in `known`, or NaN; and the values that `known` lacks."""
    spellings: dict[object, int] = {}
    for form in (_number, likeness, str):  # the closest spelling comes last, and so wins
        spellings |= {form(label): at for at, label in enumerate(known) if form(label) is not None}
    labels, held = _labels(column)
    found = [
        next((spellings[key] for key in keys if key in spellings), np.nan)
        for keys in ((label, likeness(label), _number(label)) for label in labels)
    ]
    unseen = [label for label, code in zip(labels, found, strict=True) if np.isnan(code)]
    return np.array([*found, np.nan])[held.searchsorted(column.values)], unseen


def _number(label: str) -> float | None:
    return number(label) if is_number(label) else _TRUTHS.get(label.casefold())
