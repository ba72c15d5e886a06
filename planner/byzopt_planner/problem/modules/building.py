"""How a module's constructor is called: which of its parameters take the table's sizes."""

import re
from collections.abc import Collection, Iterator
from inspect import Parameter
from typing import Any

from msgspec import structs

from byzopt_model.errors import ScenarioError, match
from byzopt_model.functions.model_base import MODELS, Model, SizeNames
from byzopt_model.functions.neural import Module, find_module
from byzopt_model.functions.predictor import Units
from byzopt_model.plugins.family import Plugin, kind_of, signature_of
from byzopt_model.plugins.guard import PluginError
from byzopt_model.plugins.parameters import check_plugin
from byzopt_model.vectors import Matrix
from byzopt_planner.problem.modules.trial import PLACE, refusal
from byzopt_planner.scenario.schema import Scenario

_SIZES = (
    re.compile(r"((n|num|d|dim)_?)?(features?|feats|in|inputs?)(_?(features|size|dim))?"),
    re.compile(r"((n|num|d|dim)_?)?(class(es)?|labels|out|outputs?)(_?(features|size|dim))?"),
)
"""The usual names for the numbers of features and of outputs."""

_NO_SIZE = re.compile("hid|width|layers|depth|heads|drop|vocab|emb", re.IGNORECASE)


def checked_plugin(scenario: Scenario) -> Plugin:
    given = scenario.problem.model or ""
    arguments = dict(given) if isinstance(given, dict) else {"kind": given}
    try:
        kind = kind_of(arguments.pop("kind")).strip()
        if ":" not in kind:
            raise ScenarioError(f"{kind!r} does not name a class", 'Write it as "net.py:Net".')
        constructor = find_module(kind)
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, PLACE) from error
    parameters = _parameters(constructor)
    names = _size_names(parameters, arguments, scenario.rules)[0]
    return check_plugin(
        MODELS,
        kind,
        arguments,
        PLACE,
        supplied=names or [each.name for each in _first_two(parameters)],
        top_level_keys=Scenario.model_fields,
        limit_s=scenario.plugin_limit_s,
        seed=scenario.seed,
        build=False,
    )


def build(model: Model, units: Units, design: Matrix | None) -> tuple[Model, Module]:
    """The module, from the first call that works, and the model that records that call."""
    neural = model.neural
    assert neural
    parameters = _parameters(find_module(neural.plugin.kind))
    # Ones need not be valid ids. The minima are, and unlike a row they may go to the coordinator.
    examples: list[list[float]] = [[]]
    if design is not None:
        minima = design[:, :-1].min(axis=0)
        # A module that works only in the table's units is built, so that the checks can say why.
        examples += [minima.tolist(), (minima * units.spreads + units.means).round(6).tolist()]
    failures = []
    for names in _size_names(parameters, neural.plugin.parameters, neural.rules):
        for example in examples:
            called = structs.replace(neural, size_names=names, example=example)
            candidate = structs.replace(model, neural=called)
            try:
                return candidate, Module(candidate)
            except PluginError as error:
                failures.append(refusal(error, candidate, units))
                if not (error.__cause__ or type(error) is not PluginError):
                    raise failures[0] from error  # such as a timeout, which would only recur
    if design is None:
        hint = " It was tried on rows of ones; if those are invalid, give problem.test."
        raise ScenarioError(failures[0].cause, failures[0].remedy + hint, PLACE)
    raise failures[0]


def size_notes(model: Model) -> Iterator[str]:
    """Says so where a size went, by position, to a parameter that seems meant for another."""
    neural = model.neural
    assert neural
    first_two = _first_two(_parameters(find_module(neural.plugin.kind)))
    names = neural.size_names or [each.name for each in first_two]
    sizes = {"features": model.features, "outputs": model.outputs}
    for name, (noun, size) in zip(names, sizes.items(), strict=False):
        if _NO_SIZE.search(name):
            yield (
                f"{neural.plugin.name}'s parameter {name!r} was given the number of {noun}, "
                f"{size}, because of its position: if it means something else, set "
                f"problem.model.{name}"
            )


def _parameters(constructor: Any) -> list[Parameter]:
    return list(signature_of(constructor).parameters.values())


def _first_two(parameters: list[Parameter]) -> list[Parameter]:
    return [each for each in parameters[:2] if each.kind <= each.POSITIONAL_OR_KEYWORD]


def _size_names(
    parameters: list[Parameter], given: Collection[str], rules: int
) -> list[SizeNames | None]:
    """The ways to pass the sizes, likeliest first. None passes both by position."""
    kinds = [each.kind for each in parameters]
    taken = {match(key, [each.name for each in parameters]) for key in given}
    first_two = [each.name for each in _first_two(parameters)]
    forwards = Parameter.VAR_POSITIONAL in kinds[:2]
    has_two_places = len(first_two) == 2 or forwards
    variadic = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    free = [each for each in parameters if each.name not in taken and each.kind not in variadic]
    required = [each.name for each in free if each.default is each.empty]
    positional: list[SizeNames | None] = []
    if has_two_places and not taken.intersection(first_two) and set(required) <= set(first_two):
        positional = [None]
    if positional and (rules < 2 or kinds[0] == Parameter.POSITIONAL_ONLY):
        return positional
    names = [next((e.name for e in free if size.fullmatch(e.name.lower())), "") for size in _SIZES]
    # A size whose name is unusual goes to a required parameter, in order.
    places = [each.name for each in free if each.kind != each.KEYWORD_ONLY and has_two_places]
    unnamed = [name for name in required if name in places and name not in names]
    if unnamed == first_two[1:] and unnamed and not names[1]:
        names[1] = unnamed.pop()
    names = [name or (unnamed.pop(0) if unnamed else "") for name in names]
    by_name: list[SizeNames | None] = [(names[0], names[1])]
    if Parameter.VAR_KEYWORD in kinds and not any(names):
        by_name.append(("features", "outputs"))
    if positional and names == first_two:
        return positional
    return positional + by_name if unnamed or forwards else by_name + positional
