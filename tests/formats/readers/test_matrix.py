import pytest

from byzopt_formats.readers.matrices import read_assignment, read_latency
from byzopt_model.errors import ScenarioError

SQUARE = ",a,b,c\na,,10.5,20\nb,11,,30\nc,21,31,\n"
PAIRS = [("a", "b", 10.5), ("a", "c", 20), ("b", "a", 11), ("b", "c", 30), ("c", "a", 21)]
PAIRS.append(("c", "b", 31))


def long_form(header, row):
    return header + "".join(row.format(*pair) + "\n" for pair in PAIRS)


LATENCIES = {
    "square": SQUARE,
    "shuffled": "Source,C,A,B\na,20,0,10.5\nb,30,11,0\nc,0,21,31",
    "title and units": "Round trips\n\n;a;b;c\na;-;10,5 ms;20 ms\nb;11;-;30\nc;21;31;-\nby ping",
    "remarks, totals": ",a,b,c,note\na,,10.5,20,ok\nb,11,,30,ok\nc,21,31,,old\nTotal,32,41.5,50,",
    "no corner": "a b c\na 0 10.5 20\nb 11 0 30\nc 21 31 0",
    "column labels only": "a,b,c\n0,10.5,20\n11,0,30\n21,31,0",
    "row numbers": ",a,b,c\n0,0,10.5,20\n2,21,31,0\n1,11,0,30",
    "row labels only": "a,0,10.5,20\nb,11,0,30\nc,21,31,0",
    "long": long_form("to,from,ms\n", "{1},{0},{2}"),
    "long without header": long_form("", "{} {} {}"),
    "long with any header": long_form("here,there,time\n", "{},{},{}"),
    "long with statistics": long_form(
        "src_tier,src_region,dst_tier,dst_region,min_rtt,avg_rtt,mdev_rtt\n", "x,{},x,{},1,{},"
    ),
    "long in microseconds": long_form("src,dst,rtt_us\n", "{},{},{}e3"),
    "long with the unit inside": long_form("src,dst,rtt_us_p50\n", "{},{},{}e3"),
    "long with other measures": long_form("from,to,ping,avg_jitter,mean_mbps\n", "{},{},{},1,2"),
    "long, receiver first": long_form("receiving_region,sending_region,ms\n", "{1},{0},{2}"),
    "long with dates": long_form("day,region1,region2,ms\n", "2024-01-02,{},{},{}"),
    "long with row numbers": ",Var1,Var2,Freq\n"
    + "".join(f"{index},{a},{b},{ms}\n" for index, (a, b, ms) in enumerate(PAIRS, 1)),
    "markdown": "| ms | a | b | c |\n| --- | :-: | --: | --- |\n"
    "| **a** | | 10.5 | 20 |\n| **b** | 11 | | 30 |\n| **c** | 21 | 31 | |",
    "nested": '{"unit": "ms", "data": {"a": {"c": 20, "b": 10.5}, "b": {"a": 11, "c": 30},'
    '"c": {"a": 21, "b": 31, "c": null}}}',
    "lists": '{"regions": ["a", "b", "c"], "rtt": [[0, 10.5, 20], [11, 0, 30], [21, 31, 0]]}',
    "records": "[" + long_form("", '{{"from": "{}", "to": "{}", "rtt": {}}},')[:-2] + "]",
}


@pytest.mark.parametrize("form", LATENCIES)
def test_every_form_gives_the_same_round_trips(file, form):
    latencies = read_latency(file(LATENCIES[form]))
    assert latencies.places == ("a", "b", "c")
    assert [(a, b, latencies.round_trip_ms(a, b)) for a, b, _ in PAIRS] == PAIRS
    assert latencies.round_trip_ms("b", "B") == 0


@pytest.mark.parametrize(
    "content",
    [
        "0 5 7\n6 0 3\n7 3 0",
        ",5,7\n6,,3\n7,3,",
        ",0,1,2\n0,,5,7\n1,6,,3\n2,7,3,",
        "[[0, 5, 7], [6, 0, 3], [7, 3, 0]]",
        "0 1 5\n1 0 6\n0 2 7\n2 0 7",
    ],
)
def test_places_without_names_are_numbered(file, content):
    latencies = read_latency(file(content))
    assert latencies.places == ("0", "1", "2")
    assert (latencies.round_trip_ms("0", "1"), latencies.round_trip_ms("1", "0")) == (5, 6)


@pytest.mark.parametrize(
    ("content", "ms"),
    [
        ("RTT (s)" + SQUARE, 20_000),
        ("RTT\uff08S\uff09" + SQUARE, 20_000),
        ("Latency (US)" + SQUARE, 20),
        ("seconds" + SQUARE, 20_000),
        ("rtt_us" + SQUARE, 0.02),
        ("one-way ms" + SQUARE, 40),
        ("Latency between our sites in µs\n" + SQUARE, 0.02),
        ("# unit: ns\n" + SQUARE, 2e-5),
        (SQUARE + "All values in seconds.", 20_000),
        ("# Pings [us]\nfrom,to,mean\na,c,20\nc,a,21", 0.02),
        ("from,to,rtt,unit\na,c,20,s\nc,a,21,s", 20_000),
        ('{"unit": "s", "data": {"a": {"c": 20}}}', 20_000),
        ('{"meta": {"units": "microseconds"}, "data": {"a": {"c": 20}}}', 0.02),
        ('{"rtt_us": {"a": {"c": 20}}}', 0.02),
        ('{"us": {"a": 1}, "s": {"a": 1}, "a": {"c": 20}}', 20),
        ("us,a,c\n0,1,2\n1,0,20\n2,20,0", 20),
        ("US" + SQUARE, 20),
        ("Latency by region(s)\n" + SQUARE, 20),
        ("Latency in us-east and in us regions\n" + SQUARE, 20),
        ("# RTT in ms; the delay between pings in seconds\n" + SQUARE, 20),
        ("# Timestamps in seconds\n" + SQUARE, 20),
        ("# Round trips: halve them for the one-way delay\n" + SQUARE, 20),
    ],
)
def test_a_unit_applies_wherever_the_file_states_it(file, content, ms):
    latencies = read_latency(file(content))
    assert latencies.round_trip_ms("a", "c") == pytest.approx(ms)
    assert any("multiplied" in note for note in latencies.notes) == (ms != 20)


def test_column_labels_mangled_by_r_match_their_rows(file):
    latencies = read_latency(file(",eu.1,X2.b\neu-1,0,5\n2 b,6,0"))
    assert (latencies.places, latencies.round_trip_ms("eu-1", "2 b")) == (("eu-1", "2 b"), 5)


def test_a_repeated_pair_takes_the_median(file):
    latencies = read_latency(file("from,to,rtt\nOslo,b,10\nOSLO,b,90\nOslo,b,20"))
    assert latencies.round_trip_ms("oslo", "b") == 20
    assert "median" in latencies.notes[0]


@pytest.mark.parametrize(
    "rows", ["a,,1,2\nb,,,3\nc,,,", "a,0,1,2\nb,0,0,3\nc,0,0,0", "a,0\nb,1,0\nc,2,3,0"]
)
def test_a_triangular_matrix_applies_in_both_directions(file, rows):
    latencies = read_latency(file(",a,b,c\n" + rows))
    assert latencies.round_trip_ms("c", "b") == latencies.round_trip_ms("b", "c") == 3


@pytest.fixture
def regions(file):
    return read_latency(
        file(
            ",East US,East US 2,SA (São Paulo) sa-east-1,only-10\n"
            "East US,1,2,3,4\nEast US 2,5,6,,-1\nSA (São Paulo) sa-east-1,7,8,9,10"
        )
    )


@pytest.mark.parametrize(
    ("spelling", "ms"), [(" east us", 1), ("eastus2", 5), ("sa-east-1", 7), ("Sao Paulo", 7)]
)
def test_a_place_matches_any_unambiguous_spelling(regions, spelling, ms):
    assert regions.round_trip_ms(spelling, "East US") == ms


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("east", "East US", "'east' matches 'East US', 'East US 2' and"),
        ("East US", "only-1", "no place 'only-1'. Did you mean 'only-10'"),
        ("East US 2", "sa-east-1", "no round trip from 'East US 2' to 'SA"),
        ("only-10", "East US", "no round trip from 'only-10'"),
        ("East US 2", "only-10", "negative"),
    ],
)
def test_a_pair_that_cannot_be_found_is_named(regions, source, target, cause):
    with pytest.raises(ScenarioError, match=f"input: .*{cause}"):
        regions.round_trip_ms(source, target)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("0,1.5,2\n1.5,0,3", "2 rows but 3 columns"),
        (SQUARE.replace("30", "slow"), "line 3: 'slow' is not"),
        (SQUARE.replace("11,,30", "11,30"), "line 3: this row has 2 entries"),
        (SQUARE.replace("c,21", "b,21"), "2 rows have the label 'b'"),
        ("from,to,rtt,unit\na,b,1,s\nb,a,900,ms", "mixes the units ms and s"),
        ("from,to,min,max\na,b,1,2", "any of the columns 'min' and 'max'"),
        ('{"a": {"b": 1, "b": 2}}', "'b' has two values"),
        ('{"p50": {"a": {"b": 1}}, "p90": {"a": {"b": 2}}}', "2 matrices"),
    ],
)
def test_a_malformed_latency_file_is_rejected(file, content, cause):
    with pytest.raises(ScenarioError, match=cause):
        read_latency(file(content))


ASSIGNMENTS = [
    "1,0.5,0\n0,0.5,1",
    "1 1/2 0\n0 1/2 1",
    "1;0,5;\n;0,5;1",
    "{2},{0},{1}\n0,1,0.5\n1,0,0.5",
    "part,{2},{0},{1}\np1,0,1,0.5\np2,1,0,0.5",
    ",{2},{0},{1}\n0,0,1,0.5\n1,1,0,0.5",
    "p1,1,0.5,0\np2,0,0.5,1",
    "agent,p1,p2\n{1},0.5,0.5\n{0},1,0\n{2},0,1",
    "agent,part,weight\n{2},10,1\n{0},9,1\n{1},9,0.5\n{1},10,0.5",
    "0 {0} 1\n0 {1} 0.5\n1 {1} 0.5\n1 {2} 1",
    "[[1, 0.5, 0], [0, 0.5, 1]]",
    '{{"p1": {{"{1}": 0.5, "{0}": 1}}, "p2": {{"{1}": 0.5, "{2}": 1}}}}',
    '{{"{2}": {{"p2": 1}}, "{0}": {{"p1": 1}}, "{1}": {{"p1": 0.5, "p2": 0.5}}}}',
    '{{"agents": ["{2}", "{0}", "{1}"], "matrix": [[0, 1, 0.5], [1, 0, 0.5]]}}',
]


@pytest.mark.parametrize("agents", ["xyz", "012"])
@pytest.mark.parametrize("content", ASSIGNMENTS)
def test_every_form_gives_the_same_assignment(file, content, agents):
    matrix = read_assignment(file(content.format(*agents)), list(agents))
    assert matrix.tolist() == [[1, 0.5, 0], [0, 0.5, 1]]


@pytest.mark.parametrize("content", ["1,0\n0,1", "0,1\n1,0\n0,1", ",0,1\n0,1,0\n1,0,1"])
def test_weights_of_0_and_1_are_not_taken_for_names(file, content):
    assert read_assignment(file(content), ["0", "1"]).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,0\n0,1", "2 columns for 3 agents"),
        ("ann,bob,cyd\n1,1,1", "no agent 'cyd'. Did you mean 'cy'"),
        ("part,ann,bob,cy\n,-,-,-\np1,1,0,0\np2,0,1,1", "line 2: this row has no label"),
        ("ann,bob\n1,1", "agent 'cy' has no column"),
        ("part,agent,weight\n0,ann,1\n0,ann,1", "line 3: .*occurs twice"),
    ],
)
def test_a_malformed_assignment_is_rejected(file, content, cause):
    with pytest.raises(ScenarioError, match=cause):
        read_assignment(file(content), ["ann", "bob", "cy"])
