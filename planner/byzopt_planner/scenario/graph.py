"""The keys of `[graph]`."""

from typing import Annotated, Literal

from pydantic import Field

from byzopt_planner.scenario.base import ReadingKeys
from byzopt_planner.scenario.values import AnyCase, Column, Name, OneOrMore

Format = Literal[
    "gml",
    "graphml",
    "gexf",
    "dot",
    "pajek",
    "json",
    "sndlib",
    "mtx",
    "edges",
    "matrix",
    "adjacency",
]


class TopologyKeys(ReadingKeys):
    """How to read a topology file."""

    format: Annotated[Format | None, AnyCase] = None
    """The [format](files.md#topologies) of `file`. By default detected from its content."""
    columns: list[Column] | None = Field(default=None, min_length=2, max_length=2)
    """In an edge list: the sender and receiver columns, by name or number from 1."""


class GraphTable(TopologyKeys):
    """The directed network topology. Give one of `kind`, `edges` and `file`."""

    kind: Annotated[Literal["complete", "circulant", "random"] | None, AnyCase] = None
    """A generated graph, whose agents are `"0"` to `"n−1"`."""
    n: int | None = Field(default=None, ge=1)
    """The number of agents of a generated graph."""
    offsets: Annotated[list[int] | None, OneOrMore] = None
    """Circulant: agent `i` sends to `i + o`, for each offset `o`."""
    p: float | None = Field(default=None, ge=0, le=1)
    """Random: the probability of each edge."""
    seed: int | None = Field(default=None, ge=0)
    """Random: the graph's own seed. By default the scenario's."""
    edges: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] | None = None
    """An edge list: directed pairs of sender and receiver."""
    agents: list[Name] | None = None
    """With `edges`: every agent, in order. By default those that the edges name."""
    file: str | None = None
    """A topology file."""
    undirected: bool = False
    """Makes every edge bidirectional."""
