import json
import math
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from byzopt_formats.readers.network import read_underlay, routes
from byzopt_formats.readers.options import UnderlayOptions
from byzopt_model.errors import ScenarioError

DEGREE_MS = 2 * math.pi * 6371 / 360 / 200
"""One degree of a great circle, at 200 km/ms."""


@pytest.fixture
def read(file):
    return lambda text, **options: read_underlay(file(text), UnderlayOptions(**options))


def gml(nodes, edges, top=""):
    """Node i is on line i + 2, and the edges follow."""
    lines = [f"node [ id {id} {keys} ]" for id, keys in enumerate(nodes)]
    lines += [f"edge [ source {u} target {v} {' '.join(keys)} ]" for u, v, *keys in edges]
    return "\n".join([f"graph [ {top}", *lines, "]"])


def at(latitude, longitude):
    return f"Latitude {latitude} Longitude {longitude}"


def one_link(keys, top=""):
    return gml(["", ""], [(0, 1, keys)], top)


def positioned(*positions):
    nodes = [{"id": id, "pos": pos} for id, pos in enumerate(positions)]
    return json.dumps({"directed": False, "nodes": nodes, "edges": [[0, 1]]})


def refusal(action, *arguments, **options):
    with pytest.raises(ScenarioError) as caught:
        action(*arguments, **options)
    assert caught.value.file.name == "input"
    assert caught.value.remedy
    return caught.value


def arc_ms(one, other):
    """By unit vectors, where the reader uses haversines."""
    a, b = (
        np.array([math.cos(p) * math.cos(q), math.cos(p) * math.sin(q), math.sin(p)])
        for p, q in np.radians([one, other])
    )
    return math.degrees(math.atan2(np.linalg.norm(np.cross(a, b)), a @ b)) * DEGREE_MS


WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "adjacency": lambda graph, path: path.write_text(json.dumps(nx.adjacency_data(graph))),
    "cyjs": lambda graph, path: path.write_text(json.dumps(nx.cytoscape_data(graph))),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_delays_are_shortest_paths_over_stated_and_measured_links(tmp_path, kind, directed):
    rng = np.random.default_rng(0)
    graph = nx.gnp_random_graph(8, 0.4, seed=1, directed=directed)
    nx.add_cycle(graph, range(8))
    graph = nx.relabel_nodes(graph, "n{}".format)
    where = {node: rng.uniform([-90, -180], [90, 180]).tolist() for node in graph}
    for node, (latitude, longitude) in where.items():
        graph.nodes[node].update(Latitude=latitude, Longitude=longitude)
    truth = graph.copy()
    for index, (u, v) in enumerate(graph.edges):
        truth[u][v]["weight"] = arc_ms(where[u], where[v]) if index > 3 else 7 * index
        if index <= 3:
            graph[u][v]["latency"] = f"{7000 * index} us"
    WRITERS[kind](graph, tmp_path / "net")
    underlay = read_underlay(tmp_path / "net", UnderlayOptions())
    expected = dict(nx.all_pairs_dijkstra_path_length(truth))
    for u, v in permutations(graph, 2):
        assert underlay.delay_ms(u, v) == pytest.approx(expected[u][v])
        assert underlay.round_trip_ms(u, v) == pytest.approx(expected[u][v] + expected[v][u])
    mixed = f"stated for 4 links, and comes from coordinates for {len(graph.edges) - 4}"
    assert kind == "adjacency" or mixed in underlay.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        'graph { edge [delay="2 ms"]; a -- b; { b -- c [delay=3000us] } }',
        "from,to,bandwidth,delay_us\na,b,9,2000\nb,c,9,3000\n",
        "from;to;Latency (s)\na;b;0,002\nb;c;0,003\n",
        "from,to,delay,unit\na,b,2,ms\nb,c,3000,us\n",
        "from to delay\na b 2 ms\nb c 3000 us\n",
        "from to delay (us)\na b 2000\nb c 3000\n",
        "# delays in seconds\na b 0.002\nb c 0.003\n",
        'from,to,delay_us\na,b,"1,999.5"\nb,c,"3,000.5"\n',
        "a b 2ms\nb c 3ms\n",
        "from,to,rtt_ms\na,b,4\nb,c,6\n",
        '[{"from": "a", "to": "b", "delayMs": 2}, {"from": "b", "to": "c", "delayMs": 3}]',
        '{"a": {"b": {"delay": 2}}, "b": {"c": {"delay": 3}}}',
        '{"graph": {"delay_unit": "s"}, "edges": [["a", "c", {"delay": 0.005}]]}',
        '{"edges": [{"source": "a", "target": "c", "attributes": {"delay": 5}}]}',
        '<graphml><key id="d" for="edge" attr.name="delay"><default>2</default></key><graph>'
        '<node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b"/>'
        '<edge source="b" target="c"><data key="d">3</data></edge></graph></graphml>',
    ],
)
def test_each_way_to_state_a_delay(read, text):
    assert read(text).delay_ms("c", "a") == pytest.approx(5)


@pytest.mark.parametrize(
    "text",
    [
        "NODES (\n 0 ( 100.5 10 )\n 1 ( 100.5 40 )\n)\nLINKS (\n L ( 0 1 ) 0\n)\n",
        "<network><networkStructure><nodes>"
        "<node id='0'><coordinates><x>100.5</x><y>10</y></coordinates></node>"
        "<node id='1'><coordinates><y>40</y><x>100.5</x></coordinates></node></nodes><links>"
        "<link><source>0</source><target>1</target></link></links></networkStructure></network>",
        positioned([10.5, 50], [10.5, 80]),
        'graph { 0 [lat=0]; 0 -- 1; 0 [lon=170]; 1 [lat=0, lon=-160, pos="1,2"] }',
        gml([at(-90, 0), at(-60, 77)], [(0, 1), (1, 1)]),
    ],
)
def test_each_way_to_state_a_position(read, text):
    assert read(text).delay_ms("1", "0") == pytest.approx(30 * DEGREE_MS)


@pytest.mark.parametrize(
    ("units", "ms"),
    [
        ("ns nanosecond nanoseconds", 2e-6),
        ("us μs µs microsecond microseconds", 2e-3),
        ("ms millisecond milliseconds MS", 2),
        ("s sec secs second seconds", 2000),
        ("m min mins minute minutes", 120_000),
        ("h hr hrs hour hours", 7_200_000),
    ],
)
def test_a_stated_unit_wins(read, units, ms):
    for unit in units.split():
        underlay = read(one_link(f'latency "2 {unit}"'), latency_unit="s")
        assert underlay.delay_ms("0", "1") == pytest.approx(ms)
        assert not underlay.notes


def test_a_bare_number_takes_the_option_or_ms(read):
    assumed = read(one_link("delay 2"))
    assert assumed.delay_ms("0", "1") == 2
    assert "latency_unit" in assumed.notes[0]
    assert read(one_link("delay 2"), latency_unit="s").delay_ms("0", "1") == 2000
    assert read(one_link("delayMs 2"), latency_unit="s").delay_ms("0", "1") == 2
    assert read(one_link("delay 2", 'delay_unit "s"')).delay_ms("0", "1") == 2000


def test_an_untitled_column_is_a_delay_only_with_a_unit(read):
    text = "a b 2\nb a 3\nb c 4\n"
    assert "latency_unit" in refusal(read, text).remedy
    underlay = read(text, latency_unit="ms")
    assert (underlay.delay_ms("a", "c"), underlay.delay_ms("c", "a")) == (6, 7)


def test_self_loops_parallel_links_and_unused_attributes(read):
    edges = [(0, 0, "delay_ms 9"), (0, 1, "delay_ms 5"), (1, 0, "delay_ms 3 packet_loss 0.1")]
    edges += [(0, 1, 'delay_ms 4 jitter "1 ms"'), (1, 2, "delay_ms 0"), (2, 2)]
    underlay = read(gml(['host_bandwidth_up "1 Gbit"', "", ""], edges))
    assert [underlay.delay_ms("0", node) for node in "012"] == [9, 3, 3]
    assert [underlay.delay_ms(node, "2") for node in "12"] == [0, 0]
    (note,) = underlay.notes
    assert "'host_bandwidth_up', 'packet_loss' and 'jitter'" in note


def test_places_without_a_path_are_refused(read):
    underlay = read(one_link("delay 1", "directed 1"))
    assert "no path from '1' to '0'" in refusal(underlay.delay_ms, "1", "0").cause


def test_nodes_are_named_by_label_or_id(read):
    labels = ["São Paulo", "Hub", "Hub", "at 10.0.0.7", "0"]
    edges = [(0, node, f"delay_ms {node}") for node in range(1, 5)]
    underlay = read(gml([f'label "{label}"' for label in labels], edges))
    assert underlay.places == ("São Paulo", "1", "2", "at 10.0.0.7", "4")
    assert [underlay.delay_ms("sao paulo", place) for place in underlay.places] == [0, 1, 2, 3, 4]
    assert underlay.has_place("paulo", True) and not underlay.has_place("paulo", False)
    assert not underlay.has_place("7", True)
    assert not underlay.notes
    assert underlay.delay_ms("0", "3") == 3
    assert "label and another's id" in underlay.notes[0]
    ambiguous = refusal(underlay.delay_ms, "Hub", "0")
    assert "'Hub' (id 1) and 'Hub' (id 2)" in ambiguous.cause
    assert "by its id" in ambiguous.remedy
    assert "'São Paulo'?" in refusal(underlay.delay_ms, "San Paolo", "0").remedy


def test_unique_labels_win_over_ids_as_they_do_for_agents(read):
    edges = [(0, 1, "delay 1"), (1, 2, "delay 5")]
    assert read(gml(['label "1"', 'label "2"', 'label "3"'], edges)).delay_ms("1", "2") == 1


def test_a_node_without_coordinates_is_refused_only_where_it_may_matter(read):
    nodes = [at(0, 0), at(10, 10), at(0, 20), 'label "Hub"', 'label "Leaf"']
    text = gml(nodes, [(0, 1), (1, 2), (0, 3), (3, 2), (1, 4), (1, 3)])
    underlay = read(text)
    assert underlay.delay_ms("0", "1") == pytest.approx(arc_ms((0, 0), (10, 10)))
    assert "'Hub' (id 3) and 'Leaf' (id 4) have no coordinates" in underlay.notes[0]
    shortcut = refusal(underlay.delay_ms, "0", "2")
    assert shortcut.place == "line 5"
    assert "since 'Hub' (id 3) has no coordinates" in shortcut.cause
    assert 'network.coordinates = { "Hub" = [' in shortcut.remedy
    assert "since 'Leaf'" in refusal(underlay.delay_ms, "Leaf", "0").cause
    supplied = read(text, coordinates={"hub": [0, 5]})
    assert supplied.delay_ms("0", "2") == pytest.approx(20 * DEGREE_MS)


def test_rounding_does_not_make_a_straight_path_uncertain(read):
    for middle in range(1, 20):
        nodes = [at(0, 0), at(0, middle), at(0, 20), ""]
        underlay = read(gml(nodes, [(0, 1), (1, 2), (0, 3), (3, 2)]))
        assert underlay.delay_ms("0", "2") == pytest.approx(20 * DEGREE_MS)


def test_a_stated_link_can_make_a_gap_faster_than_the_great_circle(read):
    nodes = [at(0, 0), at(0, 20), "", ""]
    around = [(0, 1), (0, 2), (3, 1), (2, 1)]
    fast = read(gml(nodes, [*around, (2, 3, "delay 1")]))
    assert "is unknown" in refusal(fast.delay_ms, "0", "1").cause
    slow = read(gml(nodes, [*around, (2, 3, "delay 50")]))
    assert slow.delay_ms("0", "1") == pytest.approx(20 * DEGREE_MS)


@pytest.mark.parametrize("directed", [False, True])
def test_a_delay_that_is_given_holds_wherever_the_other_nodes_are(read, directed):
    rng = np.random.default_rng(1)
    answered = 0
    for seed in range(25):
        graph = nx.gnp_random_graph(8, 0.4, seed=seed, directed=directed)
        where = rng.uniform(-40, 40, (8, 2))
        stated = {edge: rng.uniform(0, 30) for edge in graph.edges if rng.random() < 0.3}
        edges = [
            (*edge, f"delay {stated[edge]}") if edge in stated else edge for edge in graph.edges
        ]
        nodes = [at(*position) for position in where[:5]] + [""] * 3
        underlay = read(gml(nodes, edges, f"directed {directed:d}"))
        for _ in range(5):
            # A node is most useful where another already is.
            where[5:] = where[rng.integers(5, size=3)]
            for u, v in graph.edges:
                graph[u][v]["weight"] = stated.get((u, v), arc_ms(where[u], where[v]))
            truth = dict(nx.all_pairs_dijkstra_path_length(graph))
            for u, v in permutations(range(5), 2):
                try:
                    delay = underlay.delay_ms(str(u), str(v))
                except ScenarioError:
                    continue
                assert delay == pytest.approx(truth[u][v])
                answered += 1
    assert answered > 500


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (positioned([10.5, 20.5], [30.5, 95.5]), "latitude 95.5"),
        (positioned([10, 20], [30, 40]), "whole numbers"),
        (positioned([0.3, -1], [-0.7, 0.2]), "near (0, 0)"),
        (gml([at(300, 5), at(200, 5), at(5, 5)], [(0, 1)]), "latitude 300"),
    ],
)
def test_a_drawing_is_not_taken_for_a_map(read, text, reason):
    cause = refusal(read, text).cause
    assert "not geographic" in cause and reason in cause
    underlay = read(text, coordinates={"0": [0, 0], "1": [0, 1]})
    assert underlay.delay_ms("0", "1") == pytest.approx(DEGREE_MS)


def test_given_coordinates_override_the_file_and_are_checked(read):
    text = gml([at(0, 0), f'label "b" {at(91, 0)}'], [(0, 1)])
    assert read(text, coordinates={"b": [2, 0]}).delay_ms("0", "b") == pytest.approx(2 * DEGREE_MS)
    for position in ([91, 0], [0, 181], [math.nan, 0], [1]):
        assert refusal(read, text, coordinates={"b": position}).place == "network.coordinates"
    assert "twice" in refusal(read, text, coordinates={"b": [1, 1], "1": [2, 2]}).cause
    assert "network.coordinates" in refusal(read, text, coordinates={"c": [1, 1]}).remedy


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", "", "empty"),
        ("graph [ ]", "", "no nodes"),
        ('graph { "a b" -- "a  b" [delay=1] }', "", "differ only in spacing"),
        (one_link('latency "-1 ms"'), "line 4", "negative"),
        (one_link("latency NAN"), "line 4", "not a finite number"),
        (one_link("latency 1e999"), "line 4", "longer than"),
        (one_link('latency "1 200"'), "line 4", "not a finite number"),
        (one_link('latency "10 km"'), "line 4", "not a unit"),
        (one_link('latency "1,234 us"'), "line 4", "decimals or thousands"),
        (one_link("latency 1 delay 2"), "line 4", "different delays"),
        (one_link("queue_delay 1"), "line 2", "no link states a delay"),
        (gml([""], [(0, 7, "delay 1")]), "line 3", "'7', which is not a node"),
        (gml([at(0, 0), at(91, 0)], [(0, 1)]), "line 3", "latitude 91"),
        (gml([at(0, 0), "Latitude 5"], [(0, 1)]), "line 3", "no longitude"),
        (gml([at(0, 0), at("north", 0)], [(0, 1)]), "line 3", "latitude north"),
        ("from;to;delay\na;b;1,5\nb;c;1.234\n", "line 3", "a comma"),
        ("graph {\na -- b [delay=1]\n\nb -- c\n[delay=-1] }", "line 4", "negative"),
        ('graph { a [pos="10.5,5"]; b [pos="9,7"]; a -- b }', "line 1", "no link states"),
        ('\n<graphml><graph>\n<edge source="a" target="b"/>\n</graph></graphml>', "line 3", "'a'"),
        (
            '{"a": "}\\"{", "edges": [\n{"from": 1, "to": 2, "x":\n{}, "delay": -1}]}',
            "line 2, edge 1",
            "negative",
        ),
        (
            "<network><networkStructure><nodes coordinatesType='pixel'>"
            "<node id='a'><coordinates><x>10.5</x><y>9</y></coordinates></node>"
            "<node id='b'><coordinates><x>20.5</x><y>9</y></coordinates></node></nodes><links>"
            "<link><source>a</source><target>b</target></link></links>"
            "</networkStructure></network>",
            "line 1",
            "no link states",
        ),
        ("a b {}\nb c {'delay': 5}\n", "line 2", "in braces"),
        ("*Vertices 2\n*Edges\n1 2 5\n", "", "neither delays nor coordinates"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n", "", "a matrix"),
        ("1 2 5ms\n2 3 5ms\n3\n", "line 3", "two agents"),
    ],
)
def test_a_malformed_underlay_is_refused(read, text, place, cause):
    error = refusal(read, text)
    assert error.place == place
    assert cause in error.cause
    assert "`format`" not in error.remedy


def test_paths_are_found_once_and_only_from_the_places_in_use(read, monkeypatch):
    sources = []
    dijkstra = routes.dijkstra

    def recorded(matrix, indices):
        sources.append(indices)
        return dijkstra(matrix, indices=indices)

    monkeypatch.setattr(routes, "dijkstra", recorded)
    underlay = read(gml([""] * 9, [(node, node + 1, "delay 1") for node in range(8)]))
    for source, target in permutations("257", 2):
        underlay.delay_ms(source, target)
    assert sources == [2, 5, 7]


def test_memory_is_limited_at_each_stage(read, monkeypatch):
    star = [(0, leaf) for leaf in range(1, 100)]
    located = [at(0, node) for node in range(100)]
    underlay = read(gml(located, star))
    monkeypatch.setenv("BYZOPT_MEMORY_GB", "0.0002")
    assert (
        "paths from" in refusal(lambda: [underlay.delay_ms(p, "0") for p in underlay.places]).cause
    )
    assert "GML blocks" in refusal(read, gml(located, star * 5)).cause
    assert "routing" in refusal(read, "graph {" + "a -- b [delay=1] " * 1000 + "}").cause
    assert "bounding" in refusal(read, gml(["", *located[1:]], [*star, (1, 2)])).cause
