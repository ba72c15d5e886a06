"""Every reader succeeds or raises ScenarioError, on corrupt, arbitrary and repetitive input."""

import contextlib
import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_assignment, read_latency
from byzopt_formats.readers.network import read_samples, read_trace, read_underlay
from byzopt_formats.readers.tables import read_table
from byzopt_model.errors import ScenarioError

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = [
    'graph [\n directed 1 node [ id 0 label "a" ] node [ id 1 ]\n edge [ source 0 target 1 ] ]',
    '<graphml><key id="name"/><graph><node id="a"/><edge source="a" target="a"/></graph></graphml>',
    'digraph g { edge [dir=both]; a:p -> { b "c" } -> subgraph s { d [label=<x>] } }',
    '*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2\n*Edgeslist\n2 1\n*Matrix\n0 1\n1 0\n',
    "NODES (\n a ( 1 2 )\n b\n)\nLINKS (\n L ( a b ) 0\n)\n",
    "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1\n",
    '{"nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}',
    "from,to,rtt\na,b,1.5\nb,a,2\nb,c,3\n",
    ",a,b,c\na,0,1,1\nb,1,0,1\nc,0,0,0\n",
    "New York: a, 'b'\na: [b, \"New York\"]\n",
    "0 1 0\n1 0 1\n0 1 0\n",
    'Title\n\nx;"k";y\n1,5;p;2\n?;q;3\n4;q;5\nTotal;;10\n',
    "+1 1:0.5 3:2\n-1 2:1\n",
    'graph [ node [ id 0 lat 1 lon 2.5 ] node [ id 1 ] edge [ source 0 target 1 delay "1 ms" ] ]',
    '{"nodes": [{"id": 0, "pos": [9.5, 1]}, {"id": 1, "pos": [8, 2]}], "edges": [[0, 1, {}]]}',
    "delay (us)\n1,5\n2 ms\n# c\n3\n",
    "0\n1\n1\n20\n",
]
PIECES = [*'\n\n,,; \t"#%[]{}<>():-.\\01a', "", "", "1e999", "->", "٣", "²", "NA", "9" * 30]
KEYS = ["nodes", "edges", "adjacency", "id", "source", "target", "data", "rows", "a", "b", "0", ""]
fuzz = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=90,
    suppress_health_check=list(HealthCheck),
)


def read_or_reject(path):
    with contextlib.suppress(ScenarioError):
        graph = read_graph(path)
        assert len(set(graph.agents)) == graph.n > graph.edges.max(initial=0)
    with contextlib.suppress(ScenarioError):
        table = read_table(path)
        assert table.features.shape == (len(table.target), len(table.names))
        assert np.isfinite(table.features).all() and np.isfinite(table.target).all()
    with contextlib.suppress(ScenarioError):
        latencies = read_latency(path)
        assert latencies.round_trip_ms(latencies.places[0], latencies.places[-1]) >= 0
    with contextlib.suppress(ScenarioError):
        assert read_assignment(path, ["a", "b", "c"]).shape[1] == 3
    with contextlib.suppress(ScenarioError):
        underlay = read_underlay(path)
        assert 0 <= underlay.delay_ms(underlay.places[0], underlay.places[-1]) < np.inf
    with contextlib.suppress(ScenarioError):
        times = read_trace(path)
        assert times[-1] > 0 and (np.diff(times, prepend=0) >= 0).all()
    with contextlib.suppress(ScenarioError):
        ms = read_samples(path).ms
        assert 0 <= ms.min() <= ms.max() <= 1e9


@pytest.mark.parametrize("seed", SEEDS, ids=range(len(SEEDS)))
@settings(fuzz, max_examples=fuzz.max_examples // 3)
@given(st.lists(st.tuples(st.integers(0, 99), st.sampled_from(PIECES)), max_size=6))
def test_a_corrupt_file_is_read_or_rejected(file, seed, edits):
    tokens = re.findall(r"\w+|\W", seed)
    for index, piece in edits:
        tokens[index % len(tokens)] = piece
    read_or_reject(file("".join(tokens)))


@fuzz
@given(st.lists(st.lists(st.sampled_from([*"0012abc#", "", "1.5", "to", "from"]), max_size=5)))
def test_any_grid_is_read_or_rejected(file, rows):
    read_or_reject(file("\n".join(map(",".join, rows))))


@fuzz
@given(
    st.recursive(
        st.sampled_from([None, True, 0, 1, 1.5, "a", "b", ""]),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
        max_leaves=12,
    )
)
def test_any_json_is_read_or_rejected(file, value):
    read_or_reject(file(json.dumps(value)))


@fuzz
@given(st.binary())
def test_any_bytes_are_read_or_rejected(file, raw):
    read_or_reject(file(raw))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["", "a: ", "graph [ a ", "graph { ", '{"a": '])
@pytest.mark.parametrize("piece", [" ", "\n", "1", '"', "<", "/*", '\\"', "<!--", "a,"])
def test_a_long_repetition_is_read_or_rejected(file, start, piece):
    read_or_reject(file(start + piece * (20_000 // len(piece))))
