"""Predicts new rows with the fit stored in a run folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import MsgspecError, json, structs
from numpy.typing import NDArray

from byzopt_formats.readers.numerals import is_number, number
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_formats.readers.text import errors_in_file, read_text
from byzopt_formats.runs import layout
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.models import Linear
from byzopt_model.functions.predictor import PREDICTOR, WEIGHTS, Predictor, design_of
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import PluginError
from byzopt_model.plugins.packaging import plugins_in
from byzopt_model.vectors import Matrix
from byzopt_planner.problem.losses import loss_plugin
from byzopt_planner.problem.models import model_plugin
from byzopt_planner.scenario.recorded import from_record
from byzopt_planner.scenario.schema import Scenario


class Predictions(NamedTuple):
    expected: Matrix
    """A number for each row, or a classifier's probabilities. NaN where a value is missing."""
    classes: list[str]
    notes: list[str]

    def labels(self) -> list[str | None]:
        likeliest = zip(self.expected.argmax(axis=1), np.isnan(self.expected[:, 0]), strict=True)
        return [None if missing else self.classes[index] for index, missing in likeliest]


@dataclass(frozen=True, eq=False)
class StoredFit:
    """Everything needed to predict, in memory, since the run folder may be temporary."""

    predictor: Predictor
    state_dict: bytes = b""

    def predict(
        self, rows: object, probabilities: bool = False, options: ReadOptions = FROM_CONTENT
    ) -> Predictions:
        """`rows` is a file, a data frame, or an array with a row for each observation."""
        from byzopt_formats.readers import tables

        encoding = self.predictor.encoding
        with _restorable("loss"):
            loss = self.predictor.model.make_loss()
        if probabilities and not (loss.classifies and loss.has_link):
            remedy = "Ask for them only of a logistic or softmax fit."
            if loss.classifies:
                remedy = f"Define inverse_link in {loss.name}, or ask only for the classes."
            raise ScenarioError(f"a fit under the {loss.name} loss has no probabilities", remedy)
        if isinstance(rows, str | PathLike):
            file = Path(rows).expanduser()
            with errors_in_file(file):
                new = tables.read_new_rows(file, encoding, with_target=False, given=options)
                features = tables.encode_features(new, encoding)
                return self._predict(features, loss, new.notes)
        new = tables.new_rows_from_memory(rows, encoding)
        features = tables.encode_features(new, encoding)
        return self._predict(features, loss, new.notes)

    def _predict(self, features: Matrix, loss: TableLoss, notes: list[str]) -> Predictions:
        predictor = self.predictor
        missing = np.asarray(np.isnan(features).any(axis=1))
        means = np.array(predictor.means)
        spreads = np.array(predictor.spreads)
        with _restorable("model"), np.errstate(all="ignore"):
            design = design_of(np.nan_to_num(features), means, spreads)
            if predictor.model.neural is None:
                predicted = Linear(predictor.model).predict(np.array(predictor.weights), design)
            else:
                from byzopt_planner.problem.modules.predicting import predict_rows

                predicted, doubts = predict_rows(predictor.model, self.state_dict, design, missing)
                notes = [*notes, *doubts]
        with _restorable("loss"), np.errstate(all="ignore"):
            expected = loss.expected(predicted)
        expected[missing] = np.nan
        return Predictions(expected, predictor.encoding.classes, notes)


@contextmanager
def _restorable(noun: str) -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise ScenarioError(str(error), f"Restore the {noun} that was trained.") from error


def stored_fit(folder: Path, scenario: Scenario | None = None) -> StoredFit | None:
    """None if the run fitted no table, or ended without a usable estimate.

    A user's module or loss is that of `scenario`, by default the one that the folder records.
    """
    file = folder / PREDICTOR
    if not file.exists():
        return None
    try:
        predictor = json.decode(file.read_bytes(), type=Predictor)
        model = predictor.model
        sizes = {len(predictor.means), len(predictor.spreads), len(predictor.encoding.names)}
        weights = 0 if model.neural else model.outputs * (model.features + 1)
        if sizes != {model.features} or len(predictor.weights) != weights:
            raise ValueError("its lists differ in length")
        file = folder / WEIGHTS
        state_dict = file.read_bytes() if model.neural else b""
    except (OSError, MsgspecError, ValueError) as error:
        cause = f"it is damaged ({error})"
        raise ScenarioError(cause, "Restore it, or run again.", file=file) from None
    if not plugins_in(model):
        return StoredFit(predictor)
    file = folder / layout.SCENARIO
    scenario = scenario or from_record(read_text(file), file)
    if model.neural:
        model = model.with_module(model_plugin(scenario))
    if isinstance(model.loss, Plugin):
        model = structs.replace(model, loss=loss_plugin(scenario, build=False))
    return StoredFit(structs.replace(predictor, model=model), state_dict)


def no_fit(folder: Path | None) -> ScenarioError:
    if folder and not folder.exists():
        remedy = "Open it where it is now, with byzopt.open_run."
        return ScenarioError("this run's folder has been moved or removed", remedy, file=folder)
    remedy = (
        "Run a scenario with problem.data to its end. A run of the first release stored no fit."
    )
    return ScenarioError("this run holds no fit of a table", remedy, file=folder)


def predict(fit: StoredFit, rows: object, probabilities: bool) -> NDArray[Any]:
    """What `Result.predict` returns."""
    predictions = fit.predict(rows, probabilities)
    for note in predictions.notes:
        warnings.warn(note, stacklevel=3)
    if probabilities or not predictions.classes:
        return predictions.expected
    if fit.predictor.encoding.text_classes or not all(map(is_number, predictions.classes)):
        return np.array(predictions.labels(), dtype=object)
    labels = predictions.labels()
    numbers = np.array([np.nan if label is None else number(label) for label in labels])
    all_integers = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
    return numbers.astype(np.int64) if all_integers else numbers
