"""The syntax of `--vary`: lists of values, ranges, and keys that vary together."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from byzopt.api.changes import contains, leaves_open, path_of, replaced
from byzopt.cli import options
from byzopt.cli.output import warn
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.keys import parse_value

# A quote within a word, as in O'Hare, does not start a string.
_TOKEN = re.compile(r"""(?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)

_NUMBER = r"[+-]?[0-9]{1,100}(?:\.[0-9]+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})")

_BY_AGENT = ("start.", "network.places.")
"""A key under these ends in an agent's name, which may contain a plus."""


def parse_vary(settings: Sequence[str]) -> dict[str | tuple[str, ...], list[Any]]:
    varied: dict[str | tuple[str, ...], list[Any]] = {}
    for setting in settings:
        name, values = options.split_setting(setting, "--vary")
        place = f"--vary {name}"
        keys = _keys(name, place)
        key = keys if len(keys) > 1 else name
        if key in varied:
            raise ScenarioError(f"{name} is varied twice", "List all its values at once.", "--vary")
        varied[key] = []
        for text in _split(values, place):
            if len(keys) > 1:
                varied[key].append(_one_for_each_key(text, place))
            else:
                varied[key].extend(_values(text, len(varied[key]), place))
    return varied


def check_settings(
    settings: Sequence[str], varied: Mapping[str | tuple[str, ...], list[Any]]
) -> None:
    """A varied table replaces the base's, with whatever `--set` has put into it."""
    columns: dict[str, Sequence[Any]] = {}
    for key, values in varied.items():
        if isinstance(key, str):
            columns[key] = values
        else:  # the sweep itself refuses a row of the wrong length
            rows = [row for row in values if isinstance(row, list) and len(row) == len(key)]
            columns.update(zip(key, zip(*rows, strict=True), strict=False))
    for setting in settings:
        inner, _ = options.split_setting(setting, "--set")
        for outer in (key for key in columns if contains(key, inner)):
            if any(leaves_open(outer, value, inner) for value in columns[outer]):
                cause = f"--vary {outer} would overwrite it"
                remedy = f"Put {inner} into the values of {outer}, or vary only keys inside it."
                raise ScenarioError(cause, remedy, f"--set {inner}")
            warn([replaced(inner, outer)])


def _keys(name: str, place: str) -> tuple[str, ...]:
    from byzopt_planner.scenario.schema import Scenario

    keys: list[str] = []
    for part in name.split("+"):
        if (
            keys
            and keys[-1].startswith(_BY_AGENT)
            and path_of(part)[0] not in Scenario.model_fields
        ):
            keys[-1] += f"+{part}"
        elif part.strip():
            keys.append(part)
        else:
            raise ScenarioError("a + lacks a key", "Write it as f+graph.n=[1,4],[2,7].", place)
    return tuple(key.strip() for key in keys)


def _one_for_each_key(text: str, place: str) -> Any:
    """Each is parsed as a value of its own, so that a word needs no quotes."""
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(each) for each in _split(text[1:-1], place)]
    return parse_value(text)


def _values(text: str, earlier: int, place: str) -> Sequence[Any]:
    """One value, or a range with both its ends."""
    ends = _RANGE.fullmatch(text)
    if not ends:
        return [parse_value(text)]
    if "." in ends[1] + ends[2]:
        raise ScenarioError(f"the range {text} is not of whole numbers", "List the values.", place)
    first, last = map(int, ends.groups())
    if first > last:
        raise ScenarioError(f"the range {text} is reversed", f"Write {last}..{first}.", place)
    limits.RUNS.enforce(earlier + last - first + 1, "Give a shorter range.", place)
    return range(first, last + 1)


def _split(values: str, place: str) -> list[str]:
    return [text.strip() for text in _between_commas(values, place) if text.strip()]


def _between_commas(values: str, place: str) -> Iterator[str]:
    """Split at the commas that are outside brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(values):
        if token[0] in "[{":
            depth += 1
        elif token[0] in "]}":
            depth -= 1
        elif token[0] == "," and not depth:
            yield values[start : token.start()]
            start = token.end()
    if depth:
        raise ScenarioError("its brackets do not match", "Close each, or quote the value.", place)
    yield values[start:]
