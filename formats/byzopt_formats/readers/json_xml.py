"""JSON and XML parsing, with a limit on nesting and without entity expansion."""

import io
import json
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import numpy as np

from byzopt_formats.readers.memory import USE_EDGE_LIST, Costs, sample_of
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import NESTING, enforce_memory

Lines = dict[int, int]
"""The line on which each JSON object or XML element starts, by its `id`."""

_FLATTEN = "Flatten the file."

_JSON_OBJECT_BYTES = 200
_JSON_LIST_BYTES = 100
_JSON_VALUE_BYTES = 60
_XML_ELEMENT_BYTES = 100
_XML_ATTRIBUTES_BYTES = 350
"""For the attributes of an element that has any, apart from their values."""
_XML_VALUE_BYTES = 70
_XML_BYTES_PER_CHARACTER = 6


def is_json(text: str) -> bool:
    return re.match(r'(?:\s++|//[^\n]*+)*+(\{\s*+["}\'/]|\[\s*+[\[\]{])', text) is not None


def parse_json(text: str, costs: Costs, lines: Lines | None = None) -> Any:
    """Parses `text` and fills `lines`. Numbers stay strings, like the cells of other formats."""
    _enforce_json_memory(text, costs)
    unquoted = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text, flags=re.DOTALL)
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]++", "", unquoted).encode(), dtype=np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    NESTING.enforce(int(steps.cumsum(dtype=np.int32).max(initial=0)), _FLATTEN)
    try:
        return json.loads(
            text,
            object_pairs_hook=_without_duplicate_keys if lines is None else _recording(text, lines),
            parse_int=str,
            parse_float=str,
            parse_constant=str,
            strict=False,
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        remedy = "Fix the syntax: JSON has double quotes, no comments and no trailing commas."
        raise ScenarioError(f"it is not valid JSON ({error.msg})", remedy, place) from None


def _recording(text: str, lines: Lines) -> Callable[[list[tuple[str, Any]]], dict[str, Any]]:
    """`json` reports no positions, but it builds objects in the order in which they close."""
    starts = _object_starts(text)

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = _without_duplicate_keys(pairs)
        lines[id(members)] = next(starts)
        return members

    return build


def _object_starts(text: str) -> Iterator[int]:
    """The first line of each object, as it closes."""
    opened = []
    line = 1
    for token in re.finditer(r'"(?:[^"\\]++|\\.)*+"|[{}\n]', text, re.DOTALL):
        if token[0] == "{":
            opened.append(line)
        elif token[0] == "}":
            yield opened.pop()
        else:
            line += token[0].count("\n")


def _enforce_json_memory(text: str, costs: Costs) -> None:
    """The parsed values stay in memory while rows of cells are made from them."""
    objects = text.count("{")
    lists = text.count("[")
    values = text.count(",") + 1
    sample = sample_of(text).split(",")
    # Python shares only strings of one character.
    long = sum(len(value.rpartition(":")[2].strip(' \n"[]{}')) > 1 for value in sample)
    estimate = objects * _JSON_OBJECT_BYTES + lists * _JSON_LIST_BYTES + 2 * sys.getsizeof(text)
    estimate += values * _JSON_VALUE_BYTES * long // len(sample)
    cost = costs.for_shape(objects + lists, values)
    estimate += int(cost.of(objects + lists, values, sample))
    enforce_memory(estimate, f"reading {counted(values, 'JSON value')}", cost.remedy)


def xml_root(text: str) -> str | None:
    """The name of the first element, if the text is XML."""
    prolog = r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!(?!--)[^<>]*+>?|\]>)*+"
    match = re.match(prolog + r"<(?:[\w.-]++:)?([\w.-]++)", text, re.DOTALL)
    return match[1] if match else None


def parse_xml(text: str, lines: Lines | None = None) -> Element:
    """The root element, with the namespace removed from every tag. Fills `lines`."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser, iterparse

    _enforce_xml_memory(text)
    content = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(content))

    def recorded(tag: str, attributes: dict[str, str]) -> Element:
        element = Element(tag, attributes)
        if lines is not None:
            lines[id(element)] = blank_lines + parser.parser.CurrentLineNumber
        return element

    tree = TreeBuilder(element_factory=None if lines is None else recorded)
    parser = DefusedXMLParser(target=tree)
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(content), ("start", "end"), parser):
            depth += 1 if event == "start" else -1
            NESTING.enforce(depth, _FLATTEN)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise ScenarioError("it declares XML entities", "Write them out in full.") from None
    except ParseError as error:
        remedy = "Fix the XML syntax at that position."
        raise ScenarioError(f"it is not valid XML ({error})", remedy) from None
    root: Element = element
    return root


def _enforce_xml_memory(text: str) -> None:
    elements = text.count("<") - text.count("</")
    attributes = text.count("=")
    estimate = (
        elements * _XML_ELEMENT_BYTES
        + min(elements, attributes) * _XML_ATTRIBUTES_BYTES
        + attributes * _XML_VALUE_BYTES
        + len(text) * _XML_BYTES_PER_CHARACTER
    )
    enforce_memory(estimate, f"reading {counted(elements, 'XML element')}", USE_EDGE_LIST)


def _without_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value and members[key] != value:
            raise ScenarioError(f"the key {key!r} has two values", "Keep one of them.")
    return members
