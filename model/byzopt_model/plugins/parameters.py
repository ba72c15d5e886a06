"""Checks a plugin's parameters against its constructor, before anything starts.

Only the launcher imports this module, since it needs pydantic.
"""

import inspect
import typing
from collections.abc import Collection, Iterable
from functools import cache
from types import SimpleNamespace
from typing import Any

import pydantic

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.plugins.family import (
    AgentName,
    AgentNames,
    Family,
    Numbers,
    Plugin,
    kind_of,
    signature_of,
)
from byzopt_model.plugins.guard import PLUGIN_TIMEOUT_S, PluginError

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)

_CHECKED = (float, int, bool, str, float | None, int | None, Numbers, AgentName, AgentNames)
"""The types that a scenario can express. The plugin converts any other itself."""


def _parameters_of(plugin: type) -> dict[str, inspect.Parameter]:
    """The constructor's parameters, each with its annotation evaluated if that can be done."""
    constructor = inspect.unwrap(plugin if inspect.isfunction(plugin) else plugin.__init__)  # type: ignore[misc]
    names = getattr(constructor, "__globals__", {})
    return {
        name: parameter.replace(annotation=_evaluated(parameter.annotation, names))
        for name, parameter in signature_of(plugin).parameters.items()
    }


def _evaluated(hint: Any, names: dict[str, Any]) -> Any:
    holder = SimpleNamespace(__annotations__={"hint": hint})
    try:
        return typing.get_type_hints(holder, names, include_extras=True)["hint"]
    except Exception:  # a hint is any expression
        return Any


def check_plugin(
    family: Family[Any],
    kind: str | type,
    given: dict[str, Any],
    place: str,
    *,
    agents: Collection[str] = (),
    own_keys: Iterable[str] = (),
    supplied: Collection[str] = (),
    top_level_keys: Collection[str] = (),
    limit_s: float = PLUGIN_TIMEOUT_S,
    seed: int = 0,
    build: bool = True,
) -> Plugin:
    """The plugin, once it is known to load and to accept these parameters.

    With `build`, it is also constructed once. An error about an unknown parameter suggests what may
    have been meant: one of the table's `own_keys`, or one of the scenario's `top_level_keys`.
    The parameters in `supplied` are passed by byzopt, and not by the scenario.
    """
    try:
        canonical = family.canonical_kind(kind_of(kind))
        cls = family.find(canonical)
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, f"{place}.kind") from error
    declared = {name: each for name, each in _parameters_of(cls).items() if name not in supplied}
    named = {name: each for name, each in declared.items() if each.kind not in _VARIADIC}
    takes_any_keyword = any(
        each.kind is inspect.Parameter.VAR_KEYWORD for each in declared.values()
    )
    parameters = {}
    for key, value in given.items():
        if name := match(key, named):
            parameters[name] = _validate(value, named[name].annotation, f"{place}.{key}", agents)
        elif takes_any_keyword:
            parameters[key] = value
        else:
            remedy = nearest(key, [*named, *own_keys]) or "It takes none: remove it."
            if key in top_level_keys:  # TOML assigns a file's last lines to its last table
                remedy += " If you mean the scenario's key, move it above the first table."
            cause = f"{cls.__name__} has no parameter {key!r}"
            raise ScenarioError(cause, remedy, f"{place}.{key}")
    for name, parameter in named.items():
        if name not in parameters and parameter.default is parameter.empty:
            raise ScenarioError(f"{cls.__name__} needs {name!r}", f"Add {name} = ...", place)
    plugin = Plugin(canonical, parameters, limit_s, seed)
    try:
        if build:
            family.start(plugin)
    except PluginError as error:
        built_in = canonical in family.built_in
        cause = str(error.__cause__ if built_in else error)
        raise ScenarioError(cause, "Change its parameters.", place) from error
    return plugin


def vector_lengths(family: Family[Any], plugin: Plugin, place: str) -> dict[str, int]:
    """The length of each vector among the parameters, by its place in the scenario."""
    declared = _parameters_of(family.find(plugin.kind))
    return {
        f"{place}.{name}": len(value)
        for name, value in plugin.parameters.items()
        if isinstance(value, list) and name in declared and declared[name].annotation == Numbers
    }


def known_agent(name: str | int, agents: Collection[str], place: str) -> str:
    text = str(name)
    agent = text if text in agents else match(text, agents)
    if agent is None:
        raise ScenarioError(f"unknown agent {text!r}", nearest(text, agents), place)
    return agent


def _validate(value: Any, hint: Any, place: str, agents: Collection[str]) -> Any:
    try:
        _adapter(hint if hint in _CHECKED else Any).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        expected = error.errors()[0]["msg"].removeprefix("Input should be ")
        if hint in (Numbers, AgentName, AgentNames):
            expected = typing.get_args(hint)[1]
        raise ScenarioError(f"{value!r:.40} is invalid", f"Give {expected}.", place) from error
    if hint == AgentName:
        return known_agent(value, agents, place)
    if hint == AgentNames:
        return [known_agent(name, agents, place) for name in value]
    return value


@cache
def _adapter(hint: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(hint)
