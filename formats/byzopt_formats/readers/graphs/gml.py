"""GML. networkx is not used: it rejects repeated edges and labels, which are common in practice."""

import html
import re
from collections.abc import Iterator

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import NESTING

_TOKEN = re.compile(r'#[^\n]*+|"(?:\\"(?![ \t]*+[\n\]])|[^"])*+"|[\[\]"]|[^\s\[\]"]++')
_FIX_SYNTAX = "Fix the syntax on this line: GML consists of `key value` and `key [ ... ]`."

_Block = tuple[tuple[str, ...], dict[str, str], str]


def recognises(text: str) -> bool:
    return re.search(r'(?:^|")[ \t]*+graph\s*+\[', text[: 2**16], re.I | re.MULTILINE) is not None


def read(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    builder = builder or GraphBuilder()
    edges = []
    groups = []
    for path, keys, place in _blocks(text):
        if path == ("graph", "node"):
            label = keys.get("label", keys.get("name"))
            node = keys.get("id", label), label, place, builder.select(keys.items())
            if keys.get("isgroup") == "1":  # yEd's box around other nodes.
                groups.append(node)
            else:
                builder.add_node(*node)
        elif path == ("graph", "edge"):
            attributes = builder.select(keys.items())
            edges.append((keys.get("source"), keys.get("target"), place, attributes))
            builder.check_edge_limit(len(edges))
        elif path == ("graph",):
            ends = {end for edge in edges for end in edge[:2]} if groups else set()
            connected = [group for group in groups if group[0] in ends]
            for group in connected:
                builder.add_node(*group)
            if dropped := len(groups) - len(connected):
                builder.notes.append(f"dropped {counted(dropped, 'node')} that only group others")
            directed = keys.get("directed", "0").casefold() not in ("0", "false")
            builder.graph_attributes = builder.select(keys.items())
            for source, target, where, attributes in edges:
                builder.add_edge(source, target, not directed, where, attributes)
            return builder
    raise ScenarioError("it has no `graph [ ... ]`", "Give a GML file, or rename this one.")


def _blocks(text: str) -> Iterator[_Block]:
    """Yields each bracketed block as it closes: its key path, its own values and its place."""
    open_blocks: list[_Block] = [((), {}, "")]
    key = None
    line = 1
    offset = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        line += text.count("\n", offset, match.start())
        offset = match.start()
        if key is None and token == "]" and len(open_blocks) > 1:
            yield open_blocks.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.casefold()
        elif key is None or token in ("]", '"'):
            raise ScenarioError(f"{token[:40]!r} is out of place", _FIX_SYNTAX, f"line {line}")
        elif token == "[":
            NESTING.enforce(len(open_blocks), "Flatten the file.", f"line {line}")
            open_blocks.append(((*open_blocks[-1][0], key), {}, f"line {line}"))
            key = None
        else:
            open_blocks[-1][1].setdefault(key, _value(token))
            key = None
    if len(open_blocks) > 1:
        remedy = "Close it, or check whether the file is truncated."
        raise ScenarioError("a `[` is never closed", remedy, open_blocks[-1][2])


def _value(token: str) -> str:
    if token[0] != '"':
        return token
    quoted = token[1:-1].replace('\\"', '"')
    # Only complete entities, since html.unescape alone would also change "R&notes".
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), quoted).strip()
