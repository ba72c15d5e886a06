"""Graphviz DOT, with ports, chains, subgraphs as endpoints, and `dir`.

pydot is not used, since it mistakes ports for nodes.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import NESTING

_SPACE = r"(?:\s++|//[^\n]*+|#[^\n]*+|/\*.*?\*/)*+"
_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_BARE = r"-?[\w.\x80-\U0010ffff]++"
_TOKEN = re.compile(rf"{_SPACE}(?:({_QUOTED})|({_BARE})|(--|->|.|$))", re.DOTALL)
_OPENING = re.compile(
    rf"{_SPACE}(strict\s{_SPACE})?(di)?graph\b{_SPACE}({_QUOTED}|[^\s{{\[]++)?{_SPACE}\{{",
    re.DOTALL | re.IGNORECASE,
)
_KEYWORDS = frozenset({"strict", "graph", "digraph", "subgraph", "node", "edge"})


class _Token(NamedTuple):
    kind: str
    """Either "name", or the keyword or symbol itself. Empty at the end of the text."""
    text: str
    offset: int


def recognises(text: str) -> bool:
    return _OPENING.match(text) is not None


def read(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    return _Parser(text, builder or GraphBuilder()).graph()


class _Parser:
    def __init__(self, text: str, builder: GraphBuilder) -> None:
        self.text = text
        self.builder = builder
        self.line = 1
        self.line_offset = 0
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.directed = False
        self.subgraphs: dict[str, dict[str, None]] = {}

    def graph(self) -> GraphBuilder:
        self.accept("strict")
        self.directed = self.accept("digraph")
        if not self.directed:
            self.expect("graph")
        self.accept("name")
        self.block({"dir": "forward"}, depth=1)
        self.accept(";")
        if self.next.kind:
            self.builder.notes.append("read the first graph, and nothing after it")
        return self.builder

    def block(self, inherited: dict[str, str], depth: int) -> dict[str, None]:
        """Parses `{ ... }` and returns its nodes. `inherited` holds the edge defaults."""
        NESTING.enforce(depth, "Flatten the file.")
        self.expect("{")
        members: dict[str, None] = {}
        defaults = dict(inherited)
        while not self.accept("}"):
            if self.accept("edge"):
                stated = self.attributes()
                defaults["dir"] = stated.get("dir", defaults["dir"])
                defaults.update(self.builder.select(stated.items()))
            elif self.accept("node") or self.accept("graph"):
                self.attributes()
            elif not self.accept(";"):
                members |= self.statement(defaults, depth)
        return members

    def statement(self, defaults: dict[str, str], depth: int) -> dict[str, None]:
        starts_with_node = self.next.kind == "name"
        place = "" if self.builder.lines is None else self.place()
        ends = [self.end(defaults, depth)]
        while self.accept("->" if self.directed else "--"):
            ends.append(self.end(defaults, depth))
        attributes = defaults | self.attributes()
        label = attributes.get("label", "")
        if len(ends) == 1 and starts_with_node and label:
            for id in ends[0]:
                self.builder.labels[id] = re.sub(r"\\[nlr]", " ", label.replace("\\N", id))
        selected = self.builder.select(attributes.items())
        if len(ends) == 1 and starts_with_node:
            for id in ends[0]:
                self.builder.describe_node(id, selected, place)
        two_way = not self.directed or attributes["dir"] in ("both", "none")
        for tails, heads in pairwise(ends[::-1] if attributes["dir"] == "back" else ends):
            self.builder.check_edge_limit(len(tails) * len(heads))
            for tail, head in product(tails, heads):
                self.builder.add_edge(tail, head, two_way, place, selected)
        return {id: None for end in ends for id in end}

    def end(self, defaults: dict[str, str], depth: int) -> dict[str, None]:
        """Parses one side of an edge: a subgraph, or comma-separated nodes."""
        if self.accept("subgraph") and self.next.kind == "name":
            members = self.subgraphs.setdefault(self.name(), {})
            if self.next.kind == "{":
                members |= self.block(defaults, depth + 1)
            return members
        if self.next.kind == "{":
            return self.block(defaults, depth + 1)
        nodes: dict[str, None] = {}
        while not nodes or self.accept(","):
            id = self.name()
            if self.accept("="):  # A graph attribute, not a node.
                self.name()
                break
            while self.accept(":"):
                self.name()
            self.builder.ensure_node(id)
            nodes[id] = None
        return nodes

    def attributes(self) -> dict[str, str]:
        attributes = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name()
                attributes[key] = self.name() if self.accept("=") else "true"
                if not self.accept(","):
                    self.accept(";")
        return attributes

    def place(self) -> str:
        """The line of the next token."""
        self.line += self.text.count("\n", self.line_offset, self.next.offset)
        self.line_offset = self.next.offset
        return f"line {self.line}"

    def name(self) -> str:
        parts = [self.expect("name")]
        while self.accept("+"):
            parts.append(self.expect("name"))
        return "".join(parts)

    def accept(self, kind: str) -> bool:
        if self.next.kind != kind:
            return False
        self.next = next(self.tokens)
        return True

    def expect(self, kind: str) -> str:
        token = self.next
        if self.accept(kind):
            return token.text
        actual = repr(token.text[:40]) if token.kind else "the end of the file"
        remedy = "Fix the DOT syntax on this line, and quote names that contain punctuation."
        if token.kind in ("--", "->"):
            remedy = "A `graph` has -- between its nodes, and a `digraph` has ->."
        expected = "a name" if kind == "name" else repr(kind)
        raise ScenarioError(f"expected {expected}, not {actual}", remedy, self.place())


def _tokens(text: str) -> Iterator[_Token]:
    offset = 0
    while match := _TOKEN.match(text, offset):
        quoted, bare, symbol = match.groups()
        offset = match.end()
        if quoted:
            yield _Token("name", quoted[1:-1].replace("\\\n", "").replace('\\"', '"'), offset)
        elif bare:
            yield _Token(bare.lower() if bare.lower() in _KEYWORDS else "name", bare, offset)
        elif symbol == "<" and (end := _html_end(text, offset)):
            yield _Token("name", re.sub(r"<[^<>]*+>", " ", text[offset : end - 1]).strip(), offset)
            offset = end
        else:
            yield _Token(symbol, symbol, offset)


def _html_end(text: str, start: int) -> int | None:
    depth = 1
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if depth == 0:
            return bracket.end()
    return None
