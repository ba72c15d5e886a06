"""JSON and XML, parsed within the limit on nesting and with no entity expanded."""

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
    """The value in `text`. Numbers stay as they are spelt, as in the cells of other formats."""
    unquoted = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text, flags=re.DOTALL)
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]++", "", unquoted).encode(), dtype=np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    NESTING.enforce(int(steps.cumsum(dtype=np.int32).max(initial=0)), _FLATTEN)
    try:
        return json.loads(
            text,
            object_pairs_hook=_without_repeats,
            parse_int=str,
            parse_float=str,
            parse_constant=str,
            strict=False,
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        remedy = "Mend it there: JSON has double quotes, no comments and no trailing commas."
        raise ScenarioError(f"it is not valid JSON ({error.msg})", remedy, place) from None


def xml_root(text: str) -> str | None:
    """The name of the first element, if the text is XML."""
    prolog = r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!(?!--)[^<>]*+>?|\]>)*+"
    found = re.match(prolog + r"<(?:[\w.-]++:)?([\w.-]++)", text, re.DOTALL)
    return found[1] if found else None


def parse_xml(text: str) -> Element:
    """The root element, with the namespace taken off every tag."""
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
        raise ScenarioError(f"it is not valid XML ({error})", "Mend it there.") from None
    root: Element = element
    return root


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value and members[key] != value:
            raise ScenarioError(f"the key {key!r} has two values", "Keep one of them.")
    return members
