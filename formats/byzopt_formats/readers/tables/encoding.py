"""Encodes rows as numbers: text as indicator variables, and a classifier's target as classes.

Only the training rows determine the encoding. It is then applied to test rows and new rows.
"""

import numpy as np

from byzopt_formats.readers.numerals import is_number
from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.tables.column import Column
from byzopt_formats.readers.tables.levels import label_values, labels_of, match_levels
from byzopt_formats.readers.tables.observations import Observations
from byzopt_model.errors import CellError, ScenarioError, counted, listed
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.predictor import Encoding, Feature
from byzopt_model.limits import CELLS, LEVELS
from byzopt_model.vectors import Matrix, Vector

_LARGEST = 1e75
"""Larger magnitudes are rejected, since their squares would be implausibly large."""


def encoding_of(rows: Observations, options: TableOptions) -> Encoding:
    features = []
    for name, column in rows.features.items():
        levels = _levels_in_use(rows, name, column) if column.levels else []
        if len(levels) == 1:
            rows.notes.append(f"column {name!r} has one level only, so it was left out")
        else:
            features.append(Feature(name, levels, column.is_text))
    if not features:
        cause = "; ".join(["no column is left as a feature", *rows.notes[-2:]])
        raise ScenarioError(cause, "Check the separator, problem.features and problem.drop.")
    if options.loss.counts and not rows.target.levels and not rows.target.values.any():
        raise ScenarioError("every count is 0, so the loss has no minimum", "Check problem.target.")
    return Encoding(
        features=features,
        target=rows.target_name,
        classes=_classes(rows, options.loss) if options.loss.classifies else [],
        text_classes=rows.target.is_text,
        titles=rows.titles,
        source=rows.source,
        missing=list(options.missing),
        reading=options.explicit(),
    )


def _levels_in_use(rows: Observations, name: str, column: Column) -> list[str]:
    """Unless the user has listed it, a level that no row has gets no indicator."""
    return list(column.levels) if name in rows.listed_levels else labels_of(column)[0]


def encode(rows: Observations, encoding: Encoding, loss: TableLoss) -> tuple[Matrix, Vector]:
    """The features and the target of complete rows."""
    features = encode_features(rows, encoding)
    target = _class_numbers(rows, encoding, loss) if encoding.classes else _numbers(rows, loss)
    if max(np.abs(features).max(), np.nan_to_num(np.abs(target)).max()) > _LARGEST:
        raise ScenarioError("it holds numbers above 1e75", "Use larger units.")
    return features, target


def encode_features(rows: Observations, encoding: Encoding) -> Matrix:
    """Missing values are encoded as NaN."""
    CELLS.enforce(len(rows.lines) * len(encoding.names), "Name fewer columns in problem.features.")
    encoded: list[Vector] = []
    for feature in encoding.features:
        name = feature.name
        levels = feature.levels
        column = rows.features[name]
        if not levels:
            encoded.append(_as_numbers(rows, name))
            continue
        codes, unseen = match_levels(column, feature)
        if unseen:
            rows.notes.append(
                f"column {name!r}: training never saw {listed(map(repr, unseen), most=4)}, "
                f"so the base level {levels[0]!r} was taken"
            )
        absent = np.isnan(column.values)
        encoded += [np.where(absent, np.nan, codes == code) for code in range(1, len(levels))]
    return np.stack(encoded, axis=1, dtype=np.float64)


def _classes(rows: Observations, loss: TableLoss) -> list[str]:
    target = rows.target
    classes = _levels_in_use(rows, rows.target_name, target)
    shown = listed(map(repr if target.levels else str, classes), most=5)
    has = f"{rows.target_name!r} has {shown}"
    remedy = "Name another in problem.target, or change problem.loss."
    if loss.binary and len(classes) != 2:
        if len(classes) > 2:
            remedy += ' "softmax" takes more than two classes.'
        raise ScenarioError(f"a {loss.name} target has two values, but {has}", remedy)
    if len(classes) < 2:
        raise ScenarioError(f"a {loss.name} target has two values or more, but {has}", remedy)
    looks_continuous = (target.values % 1).any() or len(classes) > len(target.values) / 2
    if len(classes) > LEVELS.most and looks_continuous:
        raise ScenarioError(f"a {loss.name} target holds classes, but {has}", remedy)
    CELLS.enforce(len(classes) * len(target.values), "Use fewer rows or classes.")
    return classes


def _class_numbers(rows: Observations, encoding: Encoding, loss: TableLoss) -> Vector:
    """Class indices from 0, or −1 and +1 under a binary loss. An unseen class is NaN."""
    codes, unseen = match_levels(rows.target, encoding.columns[-1])
    if unseen:
        rows.notes.append(
            f"training never saw the class {listed(map(repr, unseen), most=4)} of "
            f"{counted(int(np.isnan(codes).sum()), 'test row')}: each counts as wrong, "
            "and has no loss"
        )
    return loss.targets_of(codes)


def _numbers(rows: Observations, loss: TableLoss) -> Vector:
    name = rows.target_name
    values = rows.target.values
    if rows.target.levels:
        remedy = 'Name another in problem.target, or set problem.loss = "logistic" or "softmax".'
        if loss.opaque:
            remedy = f"Name another in problem.target, or set binary = True in {loss.name}."
        content = "levels" if all(map(is_number, rows.target.levels)) else "text"
        raise ScenarioError(f"the target, column {name!r}, holds {content}", remedy)
    if loss.counts and (values < 0).any():
        index = int(np.argmax(values < 0))
        cause = f"{{}} is negative, and the {loss.name} loss needs a count of 0 or more"
        remedy = "Correct it, list it in problem.missing, or change problem.loss."
        place = f"line {rows.lines[index]}, column {name!r}"
        raise CellError(cause, [f"{values[index]:g}"], remedy, place)
    return values


def _as_numbers(rows: Observations, name: str) -> Vector:
    column = rows.features[name]
    if not column.levels:
        return column.values
    codes = np.nan_to_num(column.values, nan=-1).astype(int)  # -1 selects the appended NaN.
    numbers = np.array([*label_values(column), None], dtype=np.float64).take(codes)
    if (is_word := np.isnan(numbers) & (codes >= 0)).any():
        row = int(is_word.argmax())
        cause = "{} is text, but the model needs a number"
        remedy = "Correct it, leave it empty, or train with its levels in problem.categorical."
        place = f"line {rows.lines[row]}, column {name!r}"
        raise CellError(cause, [column.levels[codes[row]]], remedy, place)
    return numbers
