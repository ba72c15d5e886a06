"""JSON and XML parsing, with a limit on nesting and without entity expansion."""

import io
import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from byzopt_model.errors import ScenarioError
from byzopt_model.limits import NESTING

_FLATTEN = "Flatten the file."


def is_json(text: str) -> bool:
    return re.match(r'(?:\s++|//[^\n]*+)*+(\{\s*+["}\'/]|\[\s*+[\[\]{])', text) is not None


def parse_json(text: str) -> Any:
    """Parses `text`. Numbers are left as strings, like the cells of other formats."""
    unquoted = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text, flags=re.DOTALL)
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]++", "", unquoted).encode(), dtype=np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    NESTING.enforce(int(steps.cumsum(dtype=np.int32).max(initial=0)), _FLATTEN)
    try:
        return json.loads(
            text,
            object_pairs_hook=_without_duplicate_keys,
            parse_int=str,
            parse_float=str,
            parse_constant=str,
            strict=False,
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        remedy = "Fix the syntax: JSON has double quotes, no comments and no trailing commas."
        raise ScenarioError(f"it is not valid JSON ({error.msg})", remedy, place) from None


def xml_root(text: str) -> str | None:
    """The name of the first element, if the text is XML."""
    prolog = r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!(?!--)[^<>]*+>?|\]>)*+"
    match = re.match(prolog + r"<(?:[\w.-]++:)?([\w.-]++)", text, re.DOTALL)
    return match[1] if match else None


def parse_xml(text: str) -> Element:
    """The root element, with the namespace removed from every tag."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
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


def _without_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value and members[key] != value:
            raise ScenarioError(f"the key {key!r} has two values", "Keep one of them.")
    return members
