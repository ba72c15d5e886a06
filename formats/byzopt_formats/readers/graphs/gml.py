"""GML. networkx refuses repeated edges and labels, which published files are full of."""

import html
import re
from collections.abc import Iterator

from byzopt_formats.readers.graphs.draft import Draft
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import NESTING

_TOKEN = re.compile(r'#[^\n]*+|"(?:\\"(?![ \t]*+[\n\]])|[^"])*+"|[\[\]"]|[^\s\[\]"]++')
_MEND = "GML is made of `key value` and `key [ ... ]`; mend it there."

_Block = tuple[tuple[str, ...], dict[str, str], str]


def recognises(text: str) -> bool:
    return re.search(r'(?:^|")[ \t]*+graph\s*+\[', text[: 2**16], re.I | re.MULTILINE) is not None


def read(text: str) -> Draft:
    draft, edges, groups = Draft(), [], []
    for path, keys, place in _blocks(text):
        if path == ("graph", "node"):
            label = keys.get("label", keys.get("name"))
            node = keys.get("id", label), label, place
            if keys.get("isgroup") == "1":  # yEd's box around other nodes.
                groups.append(node)
            else:
                draft.declare(*node)
        elif path == ("graph", "edge"):
            edges.append((keys.get("source"), keys.get("target"), place))
            draft.expect_edges(len(edges))
        elif path == ("graph",):
            ends = {end for edge in edges for end in edge[:2]} if groups else set()
            joined = [group for group in groups if group[0] in ends]
            for group in joined:
                draft.declare(*group)
            if dropped := len(groups) - len(joined):
                draft.notes.append(f"dropped {counted(dropped, 'node')} that only group others")
            directed = keys.get("directed", "0").casefold() not in ("0", "false")
            for source, target, where in edges:
                draft.connect(source, target, not directed, where)
            return draft
    raise ScenarioError("it has no `graph [ ... ]`", "Give a GML file, or rename this one.")


def _blocks(text: str) -> Iterator[_Block]:
    """Each bracketed block as it closes: the keys that lead to it, its own values, its place."""
    open_blocks: list[_Block] = [((), {}, "")]
    key, line, seen = None, 1, 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] == "#":
            continue
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        if key is None and token == "]" and len(open_blocks) > 1:
            yield open_blocks.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.casefold()
        elif key is None or token in ("]", '"'):
            raise ScenarioError(f"{token[:40]!r} is out of place", _MEND, f"line {line}")
        elif token == "[":
            NESTING.enforce(len(open_blocks), "Flatten the file.", f"line {line}")
            open_blocks.append(((*open_blocks[-1][0], key), {}, f"line {line}"))
            key = None
        else:
            open_blocks[-1][1].setdefault(key, _value(token))
            key = None
    if len(open_blocks) > 1:
        raise ScenarioError("a `[` is never closed", "Is the file cut short?", open_blocks[-1][2])


def _value(token: str) -> str:
    if token[0] != '"':
        return token
    quoted = token[1:-1].replace('\\"', '"')
    # Only whole entities, since html.unescape alone would also change "R&notes".
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), quoted).strip()
