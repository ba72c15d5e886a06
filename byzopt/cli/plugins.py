"""`byzopt list`."""

from collections.abc import Iterable
from inspect import Parameter
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json, echo_table, stdout_to_stderr, warn
from byzopt_model.errors import ScenarioError

if TYPE_CHECKING:
    from byzopt_model.plugins.family import Family


@click.command("list")
@options.as_json
def list_plugins(as_json: bool) -> None:
    """List the adversaries, filters, aggregators and functions, with their parameters."""
    from byzopt_agent.adversaries import ADVERSARIES
    from byzopt_algorithms.robust.aggregators import AGGREGATORS, PREAGGREGATORS
    from byzopt_algorithms.trimmed.filters import FILTERS
    from byzopt_model.functions import FUNCTIONS

    families: list[Family[Any]] = [ADVERSARIES, FILTERS, AGGREGATORS, PREAGGREGATORS, FUNCTIONS]
    with stdout_to_stderr():
        described = {
            each.plural: describe(each, [*each.built_in, *each.installed()]) for each in families
        }
    if as_json:
        echo_json(described)
        return
    for title, plugins in described.items():
        rows = (
            (kind, ", ".join(plugin["parameters"]), plugin["summary"])
            for kind, plugin in plugins.items()
        )
        echo_table((title, "parameters", ""), rows)
        echo()


def describe(family: "Family[Any]", names: Iterable[str]) -> dict[str, dict[str, Any]]:
    from byzopt_model.plugins.family import signature_of

    described = {}
    for name in names:
        try:
            plugin = family.find(family.canonical_kind(name))
        except ScenarioError as error:
            warn([f"the {family.noun} {name} does not load: {error}"])
            continue
        parameters = signature_of(plugin).parameters.values()
        described[name] = {
            "parameters": [_format_parameter(parameter) for parameter in parameters],
            "summary": (plugin.__doc__ or "").strip().split("\n")[0],
        }
    return described


def _format_parameter(parameter: Parameter) -> str:
    if parameter.default in (parameter.empty, None):
        return parameter.name
    return f"{parameter.name}={parameter.default!r}"
