"""What the first release offered is still there. `surface.json` lists it, and is never changed."""

import dataclasses
import inspect
import json
from pathlib import Path

import click
import pytest

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.context import Context
from byzopt_algorithms.trimmed.filters import FILTERS
from byzopt_coordinator.result import EXIT_STATUS
from byzopt_model.functions import FUNCTIONS
from byzopt_planner.scenario.mistakes import all_keys
from tests.scenarios import coded

RELEASED = Path(__file__).with_name("surface.json")


def arguments(name, function):
    """A positional argument is pinned to its position, and any argument to its default."""
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        position = "" if each.kind is each.KEYWORD_ONLY else f" at {at}"
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}: {each.name}{position}{default}"


def python():
    for name in byzopt.__all__:
        yield name
        if inspect.isfunction(found := getattr(byzopt, name)) or found is byzopt.ScenarioError:
            yield from arguments(name, found)
    for base in (byzopt.Adversary, byzopt.Filter, byzopt.Function):
        for name, member in vars(base).items():
            if not name.startswith("_"):
                label = f"{base.__name__}.{name}"
                yield from arguments(label, member) if callable(member) else [f"{label} = {member}"]
    names = [*dir(Context), *(field.name for field in dataclasses.fields(Context))]
    yield from (f"context.{name}" for name in names if not name.startswith("_"))


def commands():
    context = click.Context(command_line)
    for name in command_line.list_commands(context):
        for parameter in command_line.get_command(context, name).params:
            yield from (f"{name} {spelling}" for spelling in parameter.opts)


def plugins():
    for family in (ADVERSARIES, FILTERS, FUNCTIONS):
        for kind, plugin in family.built_in.items():
            label = f"byzopt.{family.plural} {kind}"
            yield from [label, *arguments(label, plugin)]


def results(folder):
    import networkx

    scenario = coded(rounds=2)
    found = {
        "run": byzopt.run(scenario, "sim", out=folder),
        "replay": byzopt.replay(folder),
        "check": byzopt.check(scenario),
        "check topology": byzopt.check(networkx.complete_graph(4)),
    }
    for name, result in found.items():
        yield from (f"{name}.{key}" for key in result.__struct_fields__ if key[0] != "_")
    yield from (f"max_f.{name}" for name in found["check topology"].max_f)
    yield from (f"result.json {key}" for key in json.loads((folder / "result.json").read_text()))
    for file in folder.glob("*.csv"):
        yield from (f"{file.name} {name}" for name in file.read_text().split("\n")[0].split(","))


def surface(folder):
    return {
        "python": python,
        "commands": commands,
        "keys": lambda: all_keys(byzopt.Scenario),
        "plugins": plugins,
        "statuses": lambda: (f"{verdict} {status}" for verdict, status in EXIT_STATUS.items()),
        "results": lambda: results(folder),
    }


@pytest.mark.parametrize("part", surface(None))
def test_nothing_that_was_released_has_gone(part, tmp_path):
    released = json.loads(RELEASED.read_text())[part]
    assert sorted(set(released) - set(surface(tmp_path)[part]())) == []
