"""Graphviz DOT, with ports, chains, subgraphs as ends, and `dir`. pydot takes ports for nodes."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from byzopt_formats.readers.graphs.draft import Draft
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
    """"name", or else the keyword or sign itself; empty at the end of the text."""
    text: str
    offset: int


def recognises(text: str) -> bool:
    return _OPENING.match(text) is not None


def read(text: str) -> Draft:
    return _Parser(text).graph()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.draft = text, Draft()
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.directed = False
        self.subgraphs: dict[str, dict[str, None]] = {}

    def graph(self) -> Draft:
        self.accept("strict")
        self.directed = self.accept("digraph")
        if not self.directed:
            self.expect("graph")
        self.accept("name")
        self.block({}, depth=1)
        self.accept(";")
        if self.next.kind:
            self.draft.notes.append("read the first graph, and nothing after it")
        return self.draft

    def block(self, inherited: dict[str, str], depth: int) -> dict[str, None]:
        """Reads `{ ... }` and gives the nodes in it. Of the edge defaults, only `dir` matters."""
        NESTING.enforce(depth, "Flatten the file.")
        self.expect("{")
        members: dict[str, None] = {}
        defaults = {"dir": inherited.get("dir", "forward")}
        while not self.accept("}"):
            if self.accept("edge"):
                defaults["dir"] = self.attributes().get("dir", defaults["dir"])
            elif self.accept("node") or self.accept("graph"):
                self.attributes()
            elif not self.accept(";"):
                members |= self.statement(defaults, depth)
        return members

    def statement(self, defaults: dict[str, str], depth: int) -> dict[str, None]:
        of_nodes = self.next.kind == "name"
        ends = [self.end(defaults, depth)]
        while self.accept("->" if self.directed else "--"):
            ends.append(self.end(defaults, depth))
        attributes = defaults | self.attributes()
        label = attributes.get("label", "")
        if len(ends) == 1 and of_nodes and label:
            for id in ends[0]:
                self.draft.labels[id] = re.sub(r"\\[nlr]", " ", label.replace("\\N", id))
        two_way = not self.directed or attributes["dir"] in ("both", "none")
        for tails, heads in pairwise(ends[::-1] if attributes["dir"] == "back" else ends):
            self.draft.expect_edges(len(tails) * len(heads))
            for tail, head in product(tails, heads):
                self.draft.connect(tail, head, two_way)
        return {id: None for end in ends for id in end}

    def end(self, defaults: dict[str, str], depth: int) -> dict[str, None]:
        """One side of an edge: a subgraph, or nodes with commas between them."""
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
            if self.accept("="):  # Not a node after all, but an attribute of the graph.
                self.name()
                break
            while self.accept(":"):
                self.name()
            self.draft.mention(id)
            nodes[id] = None
        return nodes

    def attributes(self) -> dict[str, str]:
        found = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name()
                found[key] = self.name() if self.accept("=") else "true"
                _ = self.accept(",") or self.accept(";")
        return found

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
        line = self.text.count("\n", 0, token.offset) + 1
        found = repr(token.text[:40]) if token.kind else "the end of the file"
        remedy = "Mend the DOT there, and quote names that hold signs."
        if token.kind in ("--", "->"):
            remedy = "A `graph` has -- between its nodes, and a `digraph` has ->."
        wanted = "a name" if kind == "name" else repr(kind)
        raise ScenarioError(f"expected {wanted}, not {found}", remedy, f"line {line}")


def _tokens(text: str) -> Iterator[_Token]:
    offset = 0
    while found := _TOKEN.match(text, offset):
        quoted, bare, sign = found.groups()
        offset = found.end()
        if quoted:
            yield _Token("name", quoted[1:-1].replace("\\\n", "").replace('\\"', '"'), offset)
        elif bare:
            yield _Token(bare.lower() if bare.lower() in _KEYWORDS else "name", bare, offset)
        elif sign == "<" and (end := _html_end(text, offset)):
            yield _Token("name", re.sub(r"<[^<>]*+>", " ", text[offset : end - 1]).strip(), offset)
            offset = end
        else:
            yield _Token(sign, sign, offset)


def _html_end(text: str, start: int) -> int | None:
    depth = 1
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if depth == 0:
            return bracket.end()
    return None
