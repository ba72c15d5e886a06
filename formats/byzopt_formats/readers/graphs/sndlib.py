"""SNDlib's native and XML formats. Links are bidirectional, and demands are ignored."""

import re
from collections.abc import Iterator

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.json_xml import parse_xml, xml_root
from byzopt_formats.readers.memory import lines_of
from byzopt_model.errors import ScenarioError


def recognises(text: str) -> bool:
    if root := xml_root(text):
        return root == "network" and "networkStructure" in text
    return text.lstrip().startswith("?SNDlib") or _opening(text, "NODES") is not None


def read(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    builder = builder or GraphBuilder()
    if xml_root(text):
        return _read_xml(text, builder)
    for words, place in _section(text, "NODES"):
        position = [word.rstrip(",") for word in words[1:] if word not in ("(", ",", ")")]
        builder.add_node(words[0], None, place, builder.select([("pos", position)]))
    for words, place in _section(text, "LINKS"):
        if words[1:2] != ["("] or words[4:5] != [")"]:
            raise ScenarioError("this is not a link", "Write `id ( source target )`.", place)
        builder.add_edge(words[2], words[3], True, place)
    return builder


def _opening(text: str, name: str) -> re.Match[str] | None:
    return re.search(rf"^[ \t]*+{name}[ \t]*+\(", text, re.MULTILINE)


def _section(text: str, name: str) -> Iterator[tuple[list[str], str]]:
    opening = _opening(text, name)
    if opening is None:
        raise ScenarioError(f"it has no {name} section", "Give SNDlib's network file.")
    first = text.count("\n", 0, opening.end()) + 1
    for line, content in enumerate(lines_of(text[opening.end() :]), first):
        words = re.findall(r"[()]|[^\s()]+", content.partition("#")[0])
        if words == [")"]:
            return
        if words:
            yield words, f"line {line}"
    remedy = "Close it with `)`, or check whether the file is truncated."
    raise ScenarioError(f"{name} is never closed", remedy, f"line {first}")


def _read_xml(text: str, builder: GraphBuilder) -> GraphBuilder:
    root = parse_xml(text, builder.lines)
    is_drawing = root.find("networkStructure/nodes[@coordinatesType='pixel']") is not None
    for node in root.iterfind("networkStructure/nodes/node"):
        position = [axis.text for name in "xy" for axis in node.iterfind(f"coordinates/{name}")]
        attributes = () if is_drawing else builder.select([("pos", position)])
        builder.add_node(node.get("id", "").strip(), None, builder.place_of(node), attributes)
    for link in root.iterfind("networkStructure/links/link"):
        source, target = (link.findtext(end, "").strip() or None for end in ("source", "target"))
        builder.add_edge(source, target, True, builder.place_of(link, f"link {link.get('id')}"))
    return builder
