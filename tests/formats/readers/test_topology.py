import json

import networkx as nx
import pytest

from byzopt_formats.readers.graphs import builder, read_graph
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import EDGES


def edges(graph):
    return {graph.agents[a] + graph.agents[b] for a, b in graph.edges}


def graphml(body):
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{body}</graphml>'


WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "net": nx.write_pajek,
    "edgelist": nx.write_edgelist,
    "weighted": nx.write_weighted_edgelist,
    "adjlist": nx.write_adjlist,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "adjacency": lambda graph, path: path.write_text(json.dumps(nx.adjacency_data(graph))),
    "cyjs": lambda graph, path: path.write_text(json.dumps(nx.cytoscape_data(graph))),
    "lists": lambda graph, path: path.write_text(json.dumps(nx.to_dict_of_lists(graph))),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_what_networkx_writes_is_read_back(tmp_path, kind, directed):
    written = nx.relabel_nodes(nx.gnp_random_graph(9, 0.5, seed=1, directed=directed), str)
    nx.set_edge_attributes(written, 2.5, "weight")
    path = tmp_path / f"graph.{kind}"
    WRITERS[kind](written, path)
    lacks_direction = kind in ("edgelist", "weighted", "adjlist")
    graph = read_graph(path, undirected=lacks_direction and not directed)
    assert graph.agents == tuple("012345678")
    assert edges(graph) == {a + b for a, b in written.to_directed().edges}


SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  a ( 1.0 2.0 )  # first
  b
  c (3 4)
)
LINKS (
  L1 ( a b ) 0.00 ( 1.00 2.00 )
)
DEMANDS (
  D1 ( a c ) 1 2.00 UNLIMITED
)"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>
<links><link id="L"><source>a</source><target> b </target></link></links></networkStructure>
<demands><demand><source>a</source><target>c</target></demand></demands></network>"""
YED = graphml(
    '<graph edgedefault="directed"><node id="g"><graph edgedefault="directed">'
    '<node id="0"><data key="d"><Shape><NodeLabel>a</NodeLabel></Shape></data></node>'
    '<node id="1"><data key="d"><Shape><NodeLabel>b</NodeLabel></Shape></data></node>'
    '</graph></node><edge source="0" target="1" directed="false"/></graph>'
)
CASES = {
    "gml, edges first": (
        'Creator "x"\ngraph\n[ # remark\n edge [ source 1 target 2 ] directed 1\n'
        'node [ id 1 label "&#97;" graphics [ id 7 ] ] node [ id 2 label "b" note "[" ] ]',
        "ab",
    ),
    "graphml from yEd": (YED, "ab ba"),
    "sndlib": (SNDLIB, "ab ba"),
    "sndlib xml": (SNDLIB_XML, "ab ba"),
    "dot ports": ('graph g {\n"a":"eth0" -- b:p:n [x="]"]\n}', "ab ba"),
    "dot chain": ("/* c */ strict digraph { rankdir=LR; a->b->c // d->a\n}", "ab bc"),
    "dot groups": ("digraph { {a b} -> subgraph s { c; d } }", "ac ad bc bd"),
    "dot dir": ("digraph { a->b [dir=back]; { edge [dir=both]; b->c } c->d }", "ba bc cb cd"),
    "dot labels": ('digraph { 1 [label=<<b>a</b>>]; 2 [label="" + "b"]; 1 -> 2 }', "ab"),
    "pajek mixed": (
        '% c\n*vertices 3\n1 "a"\n2 b\n3 "c" 0.1\n*Arcs\n1 2 5\n*Edges\n2 3',
        "ab bc cb",
    ),
    "pajek lists": ("*Network n\n*Vertices 3\n*Arcslist\n1 2 3\n2", "12 13"),
    "pajek matrix": ("*Vertices 2\n*Matrix\n0 1\n0.0 0\n*Partition p\n*Vertices 2\n1\n1", "12"),
    "d3 positions": (
        '{"nodes":[{"name":"a"},{"name":"b"}],"links":[{"source":0,"target":1}]}',
        "ab ba",
    ),
    "d3 names": (
        '{"nodes":[{"name":"a"},{"name":"b"}],"links":[{"source":"a","target":"b"}]}',
        "ab ba",
    ),
    "json pairs": ("[[0, 1], [1, 2]]", "01 12"),
    "json matrix": ("[[0, 1, 0], [0, 0, 1], [0, 0, 0]]", "01 12"),
    "json records": ('[{"to": "b", "from": "a"}]', "ab"),
    "matrix market": ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1", "12 21"),
    "neighbours": ("a: b, c\nb: c\nc:", "ab ac bc"),
    "neighbours in quotes": ("a: ['b', 'c']\n\"b\": \"c\" a", "ab ac bc ba"),
    "untitled words": ("a b fibre\nb c copper", "ab bc"),
    "a remark of several words": ("from to remark\na b very old\nb c new", "ab bc"),
    "comments": ("# From\tTo\n% more\n1\t2 # why\n\n2\t3\n", "12 23"),
    "names, no header": ("a,b\nb,c", "ab bc"),
    "header": ("id;Target;Source\n7;b;a\n8;c;b", "ab bc"),
    "unknown header": ("left right\n1 2\n2 3", "12 23"),
    "numbered header": ("node1,node2\na,b\nb,c", "ab bc"),
    "header over weights": ("p,q,cost\na,b,1\nb,c,2", "ab bc"),
    "data frame index": (",p,q\n0,5,6\n1,6,7\n2,7,8\n3,8,5", "56 67 78 85"),
    "title": ("My little network\n\nfrom to\na b\nb c", "ab bc"),
    "gephi types": ("Source,Target,Type\na,b,Undirected\nb,c,Directed", "ab ba bc"),
    "arrows": ("a -> b\nb -- c\nc->d", "ab bc cb cd"),
    "counts first": ("3 2\n0 1\n1 2", "01 12"),
    "floats": ("0.000e+00 1.000e+00\n1.000e+00 2.000e+00", "01 12"),
    "some weights": ("0 1\n1 2 0.5\n2 0", "01 12 20"),
    "three weighted edges": ("0 1 5\n1 2 7\n2 0 3", "01 12 20"),
    "weighted names": ("a b 5\nb c 7", "ab bc"),
    "bare matrix": ("0 1 0\n0 0 1\n1 0 0", "01 12 20"),
    "weighted matrix": ("0,2.5,0,0\n0,0,7,0\n0,0,0,3\n0,0,0,0", "01 12 23"),
    "labelled matrix": (",c,a,b\na,0,0,1\nb,1,0,0\nc,0,,0", "ab bc"),
    "matrix with a corner": ("node,a,b\na,0,1\nb,0,0", "ab"),
    "matrix without a corner": ("  a b c\na 0 1 0\nb 0 0 1\nc 0 0 0", "ab bc"),
    "labels last": ("a,b,c,\n0,1,0,a\n0,0,1,b\n0,0,0,c", "ab bc"),
    "truth values": (",a,b\na,False,True\nb,False,False", "ab"),
    "json weights": ('{"a": {"b": 1}, "b": {"c": 2, "a": 0}}', "ab bc"),
    "first edge without a weight": ("a b\nb c 1\nc d 2", "ab bc cd"),
    "column labels only": ("a,b,c\n0,1,0\n0,0,1\n0,0,0", "ab bc"),
    "row labels only": ("a,0,1,0\nb,0,0,1\nc,0,0,0", "ab bc"),
    "numbered matrix": (",1,2,3\n1,0,1,0\n2,0,0,1\n3,0,0,0", "12 23"),
    "row numbers of R": ('"from" "to"\n"1" 5 6\n"2" 5 7\n"3" 6 7', "56 57 67"),
    "row numbers, unknown titles": ('"","p","q"\n"1","a","b"\n"4","b","c"', "ab bc"),
    "ring with untitled weights": ("from to\n1 2 5\n2 3 7\n3 1 5", "12 23 31"),
    "star with untitled weights": ("from to\n1 0 0.5\n2 0 0.5", "10 20"),
    "title over weights": ("My network\n1 2 5\n2 3 1\n3 2 4", "12 23 32"),
    "matrix with row numbers": (",a,b,c\n0,0,1,0\n1,0,0,1\n2,0,0,0", "ab bc"),
    "titles of R": ("V1,V2\na,b\nb,c", "ab bc"),
    "titles of pandas": ("0,1\na,b\nb,c", "ab bc"),
    "titles and index of pandas": (",0,1\n0,5,6\n1,6,7\n2,7,8\n3,8,5", "56 67 78 85"),
    "a first edge apart": ("0 1\n2 3", "01 23"),
    "edge ids first": ("id,node1,node2,km\n1,a,b,5\n2,b,c,7", "ab bc"),
    "twin attributes": ("p,q,w1,w2\na,b,5,6\nb,c,7,8", "ab bc"),
    "konect": ("% sym unweighted\n% 2 3 3\n1 2\n2 3", "12 21 23 32"),
    "konect, directed": ("% asym unweighted\n1 2\n2 3", "12 23"),
    "snap": ("# Undirected graph: g.txt\n# FromNodeId\tToNodeId\n1\t2", "12 21"),
    "markdown": ("| from | to |\n|---|:-:|\n| a | b |\n| b | c |", "ab bc"),
    "gml from yEd": (
        'graph [ node [ id 0 label "a" gid 2 ] node [ id 1 label "b" ] node [ id 2 isGroup 1 ]'
        " edge [ source 0 target 1 ] ]",
        "ab ba",
    ),
    "matrix of R": ('"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,1\n"3",0,0,0', "12 23"),
    "numbered columns over weights": (
        "0,1,2,3\n0,2,0,0\n0,0,7,0\n0,0,0,3\n4,0,0,0",
        "01 12 23 30",
    ),
    "numbered columns only": ("0,1,2\n0,1,0\n0,0,1\n1,0,0", "01 12 20"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_format_and_edges_are_inferred_from_the_content(file, case):
    content, expected = CASES[case]
    assert edges(read_graph(file(content))) == set(expected.split())


def test_repeats_are_dropped_and_noted(file):
    nodes = 'node [ id 5 label "?" ] node [ id 3 label "?" ]'
    pairs = "".join(f"edge [ source {a} target {b} ]" for a, b in ["53", "35", "55"])
    graph = read_graph(file(f"graph [ {nodes} {pairs} ]"))
    assert (graph.agents, edges(graph)) == (("3", "5"), {"35", "53"})
    assert graph.notes == (
        "agents are named by their ids, since labels repeat ('?')",
        "dropped 1 self-loop",
        "dropped 1 repeated edge",
    )


def test_a_one_way_list_suggests_undirected(file):
    path = file('"New York" Boston\nBoston Salem')
    assert read_graph(path).agents == ("New York", "Boston", "Salem")
    assert "`undirected`" in read_graph(path).notes[0]
    assert len(read_graph(path, undirected=True).edges) == 4


def test_commas_keep_the_spaces_in_names_of_neighbours(file):
    graph = read_graph(file("New York: Salem, Le Roy\nSalem: New York"))
    assert edges(graph) == {"New YorkSalem", "New YorkLe Roy", "SalemNew York"}


@pytest.mark.parametrize("content", ["Le\xa0Roy,a\na,Le  Roy", "Le\xa0Roy: a\na: Le  Roy"])
def test_spacing_in_a_name_does_not_create_a_new_agent(file, content):
    assert edges(read_graph(file(content))) == {"Le Roya", "aLe Roy"}


REJECTED = [
    ("New York Le Roy\nLe Roy New York", "line 1: 'Le' follows the edge"),
    ("from to km\nSalem Lowell 3\nSalem New York 5", "line 3: 'York' follows the edge"),
    ("from,to\nSalem,Lowell\nPortland, OR,Salem", "line 3: 'Salem' follows the edge"),
    ("a b c\nb c d\nc d a\nd a b", "line 1: 'c' follows the edge.*adjacency"),
    ("New York: Salem\nSalem: New York Lowell", "line 2: .*one agent or several"),
    ("a: b 5, c 3\nb: a 5", "line 1: 'b 5' may be"),
    ("", "empty"),
    ("graph [ node [ id 0 ]\n edge [ source 0 target 1 ] ]", "line 2: an edge ends at '1'"),
    ("graph [ node [ id 0 ] node [ id 0 ] ]", "two nodes have the id '0'"),
    ("graph [ node [ id 0 ]", "never closed"),
    ("graph { a -> b }", "a `digraph` has ->"),
    ("digraph {\n a -> b", "line 2: .*end of the file"),
    (graphml("<graph><hyperedge/></graph>"), "hyperedges"),
    ("<graphml><graph>", "not valid XML"),
    ("<svg/>", "<svg>"),
    ('{"nodes": [1, 2],}', "line 1, column .*not valid JSON"),
    ("*Vertices 2\n*Edges\n1 3", "line 3: an edge ends at '3'"),
    (SNDLIB.partition("\n)\nDEMANDS")[0], "LINKS is never closed"),
    ("0 1\n1\n2 0", "line 2: .*two agents"),
    ("Boston Salem\nNew York Boston\nSalem Lowell", "line 2: .*Quote names"),
    ("0 1 2 3\n1 2 3\n2 3", "adjacency"),
    ("0 1 1 0\n1 0 1 1\n1 1 0 1", "3 rows but 4 columns"),
    (",a,b,x\na,0,1,1\nb,1,0,1\nc,1,1,0", "'x' and 'c' on one side only"),
    ("0 1 2 3\n1 2 3 0\n2 3 1 0\n3 1 0 2", "a matrix or a list"),
    ("% bip unweighted\n1 1\n1 2", "line 1: it is bipartite"),
    ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}", "part of a name in brackets"),
    ("c remark\np edge 2 1\ne 1 2", "DIMACS"),
    ("*Vertices 99999999999", "limit of 100,000 agents"),
    ("graph [" + "a [" * 100, "levels of nesting"),
    ("graph {" + "{" * 100, "levels of nesting"),
    ("[" * 100_000, "levels of nesting"),
    (graphml("<a>" * 100), "levels of nesting"),
    ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
]


@pytest.mark.parametrize(("content", "cause"), REJECTED, ids=[cause for _, cause in REJECTED])
def test_a_malformed_topology_is_rejected_with_its_cause(file, content, cause):
    with pytest.raises(ScenarioError, match=f"input: .*{cause}"):
        read_graph(file(content))


def test_a_format_that_only_looks_like_an_edge_list_is_rejected(file):
    with pytest.raises(ScenarioError, match="tgf is not a known format"):
        read_graph(file("1 a\n2 b\n#\n1 2", "drawing.tgf"))


def test_a_product_of_groups_is_rejected_before_it_is_built(file, monkeypatch):
    monkeypatch.setattr(builder, "EDGES", EDGES._replace(most=10))
    with pytest.raises(ScenarioError, match="16 is past the limit of 10 edges"):
        read_graph(file("digraph { {a b c d} -> {e f g h} }"))
