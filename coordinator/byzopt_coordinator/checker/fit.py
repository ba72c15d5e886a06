"""A table's model at the run's answer: its score on the test rows, and the files that keep it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec import json, structs

from byzopt_formats.runs.result import Figures, Score, figures_in
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.model_base import Model, ModelImplementation
from byzopt_model.functions.models import build_model
from byzopt_model.functions.predictor import PREDICTOR, WEIGHTS, Predictor
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix, Vector, from_bytes, to_bytes

_DETAIL = 6
"""Every round is scored up to 2 to this power, and then half as many in each doubling."""

_DEAD = 0.005
"""A network that beats a constant by less than this has learnt nothing."""

_UNSCALED = 3.0
"""A column is far from standardised if its magnitude is off by more than this factor."""


def is_scored_by_default(round: int) -> bool:
    return not round % (1 << max(0, round.bit_length() - _DETAIL))


def default_scores(rounds: int) -> int:
    """How many of that many rounds are scored by default, apart from the last."""
    doublings = max(0, rounds.bit_length() - _DETAIL)
    return (rounds >> doublings) + (doublings << (_DETAIL - 1))


class Fit:
    def __init__(
        self, predictor: Predictor, test: tuple[Matrix, Vector] | None, folder: Path
    ) -> None:
        self._predictor = predictor
        self._test = test
        self._folder = folder
        self._scored: tuple[bytes, Figures] | None = None
        """The result is saved with every checkpoint, often at a point that has just been scored."""
        self._by_estimate: dict[bytes, Figures] = {}
        """The final result may be asked for more than once."""
        quality = "accuracy" if predictor.encoding.classes else "r2"
        self.score_names = ("loss", quality) if test else ()

    @cached_property
    def _loss(self) -> TableLoss:
        return self._predictor.model.make_loss(self._folder)

    @cached_property
    def _model(self) -> ModelImplementation:
        return build_model(self._predictor.model, self._folder)

    def score(self, x: Vector) -> Figures | None:
        """The mean loss without any penalty, and the accuracy or R²."""
        if self._test is None:
            return None
        point = to_bytes(x)
        if not self._scored or self._scored[0] != point:
            self._scored = point, self._score(x, *self._test)
        return dict(self._scored[1])

    def score_agents(self, estimates: Mapping[str, bytes]) -> Score:
        """An estimate may be made up. It can then spoil `worst`, but never improve it."""
        for estimate in set(estimates.values()) - self._by_estimate.keys():
            x = from_bytes(estimate)
            figures = self.score(x) if np.isfinite(x).all() else None
            self._by_estimate[estimate] = figures or dict.fromkeys(self.score_names)
        by_agent = {agent: dict(self._by_estimate[each]) for agent, each in estimates.items()}
        worst: Figures = dict.fromkeys(self.score_names)
        mean: Figures = dict.fromkeys(self.score_names)
        for name in self.score_names:
            known = [figure for each in by_agent.values() if (figure := each[name]) is not None]
            if len(known) == len(by_agent):
                worst[name] = max(known) if name == "loss" else min(known)
                mean[name] = math.fsum(figure / len(known) for figure in known)
        return {"worst": worst, "mean": mean, "by_agent": by_agent}

    def is_useless(self, score: Score | None) -> bool:
        """Whether the model is clearly worse than a constant, or is a network and no better."""
        if self._test is None or not (figures := figures_in(score)):
            return False
        target = self._test[1]
        margin = -_DEAD if self._predictor.model.neural else 1 / math.sqrt(len(target))
        if (accuracy := figures.get("accuracy")) is not None:
            _, counts = np.unique(target[~np.isnan(target)], return_counts=True)
            return bool(accuracy < counts.max(initial=0) / len(target) - margin)
        r2 = figures.get("r2")
        return r2 is not None and r2 < -3 * margin

    @property
    def intercept_curvature(self) -> float:
        """An upper bound, for a linear model under a smooth built-in loss. Otherwise 0."""
        model = self._predictor.model
        is_known = not model.neural and isinstance(model.loss, str) and self._loss.smooth
        return (self._loss.curvature or 0.0) if is_known else 0.0

    @property
    def may_be_unscaled(self) -> bool:
        """Whether features reach the model as they are, unless the test rows look standardised."""
        predictor = self._predictor
        raw = (np.array(predictor.means) == 0) & (np.array(predictor.spreads) == 1)
        if self._test is None:
            return bool(raw.size and raw.all())
        columns = self._test[0][:, :-1][:, raw]
        sizes = np.sqrt((columns**2).mean(axis=0))
        is_small = (sizes < 1 / _UNSCALED) & ~np.isin(columns, (0, 1)).all(axis=0)
        return bool(((sizes > _UNSCALED) | is_small).any())

    def _score(self, x: Vector, design: Matrix, target: Vector) -> Figures:
        figures = [math.nan, math.nan]
        # A model that breaks does so in the agents too, and they end the run with the cause.
        with suppress(PluginError), np.errstate(all="ignore"):
            predicted = self._model.predict(x, design)
            known = ~np.isnan(target)
            loss = self._loss.value(predicted[known], target[known]).sum() / known.sum()
            figures = [float(loss), self._quality(self._loss.expected(predicted), target)]
        named = zip(self.score_names, figures, strict=True)
        return {name: figure if math.isfinite(figure) else None for name, figure in named}

    def files(self, x: Vector) -> dict[str, bytes]:
        predictor = structs.replace(self._predictor, model=_without_paths(self._predictor.model))
        if predictor.model.neural is None:
            return {PREDICTOR: json.encode(structs.replace(predictor, weights=x.tolist()))}
        from byzopt_model.functions.neural import Module

        files = {PREDICTOR: json.encode(predictor)}
        with suppress(PluginError):
            assert isinstance(self._model, Module)
            files[WEIGHTS] = self._model.state_dict(x)
        return files

    def _quality(self, expected: Matrix, target: Vector) -> float:
        if not self._loss.classifies:
            return float(1 - ((expected - target) ** 2).mean() / target.var())
        return float(self._loss.is_correct(expected, target).mean())


def _without_paths(model: Model) -> Model:
    """A class's path differs between hosts, so it is left to the run's scenario."""
    if isinstance(model.loss, Plugin):
        model = structs.replace(model, loss=structs.replace(model.loss, kind=model.loss.name))
    if model.neural:
        plugin = model.neural.plugin
        model = model.with_module(structs.replace(plugin, kind=plugin.name))
    return model
