"""Distributions, packet loss, `[[network.link]]` and underlays, against times by formula."""

import math
from statistics import fmean

import pytest

import byzopt
from byzopt_model.network.jitter import Exponential
from tests.planner.network.studies import VECTOR, by_edge, column, run, small
from tests.scenarios import coded, simulate, trimmed

EXPONENTIAL = {"kind": "exponential", "mean_ms": 10}


def rounds_ms(scenario):
    return column(run(scenario), "round_ms")


def test_a_round_waits_for_the_greatest_draw_and_the_coordinators_links_have_none():
    times = rounds_ms(small(3, 400, delay_ms=20, jitter=EXPONENTIAL))
    # The greatest of six exponential draws has the mean H(6), and a deviation of 1.22.
    harmonic = sum(1 / k for k in range(1, 7))
    assert fmean(times) == pytest.approx(60 + 10 * harmonic, abs=4 * 12.2 / math.sqrt(400))


def test_samples_are_drawn_from_their_file(tmp_path):
    (tmp_path / "pings.txt").write_text("3\n50\n")
    jitter = {"kind": "samples", "file": tmp_path / "pings.txt"}
    assert {round(ms, 6) for ms in rounds_ms(small(2, 50, jitter=jitter))} == {3, 50}


def test_many_samples_are_thinned_to_quantiles_with_a_note(tmp_path):
    (tmp_path / "pings.txt").write_text("1\n" * 15_000 + "9\n" * 15_000)
    result = run(small(2, 400, jitter={"kind": "samples", "file": tmp_path / "pings.txt"}))
    assert fmean(ms < 5 for ms in column(result, "round_ms")) == pytest.approx(0.25, abs=0.09)
    assert "network.jitter: 10,000 quantiles stand for its 30,000 samples" in result.notes


@pytest.mark.parametrize(
    "random", [{"jitter_ms": 9}, {"jitter": EXPONENTIAL}, {"packet_loss": 0.3}]
)
def test_the_networks_seed_decides_times_and_nothing_else(random):
    def outcome(seed, network):
        adversary = [{"agent": 4, "kind": "gaussian"}]
        scenario = trimmed(rounds=5, seed=seed, adversary=adversary, network=random | network)
        result = simulate(scenario)
        return result.seconds, result.estimates

    seconds, estimates = outcome(1, {})
    other_seconds, other_estimates = outcome(2, {})
    assert seconds != other_seconds and estimates != other_estimates
    assert outcome(1, {"seed": 2}) == (other_seconds, estimates)
    assert outcome(2, {"seed": 1}) == (seconds, other_estimates)


def test_packet_loss_slows_a_long_frame_to_mathiss_rate():
    link = [{"from": 0, "to": 1, "delay_ms": 20, "packet_loss": 0.01}]
    times = rounds_ms(small(2, 40, VECTOR * 100, link=link))
    assert fmean(times) == pytest.approx(800_000 / (1.22 * 1448 / (40 * 0.1)), rel=0.15)


def test_a_retry_does_not_meet_the_outliers_that_caused_it(monkeypatch):
    # A tenth of the frames take an hour, which no doubled deadline covers.
    monkeypatch.setattr(Exponential, "quantile_s", lambda self, share: 3600.0 * (share < 0.1))
    result = simulate(coded(rounds=10, network={"jitter": EXPONENTIAL, "patience_s": 2000}))
    assert result.repeated and result.error == pytest.approx(8 * 0.7**10)


@pytest.mark.parametrize(
    ("ends", "slow"),
    [
        ((0, "*"), {"01", "02"}),
        (("*", 2), {"02", "12"}),
        (("*", "*"), {"01", "02", "10", "12", "20", "21"}),
    ],
)
def test_a_star_is_every_agent_and_not_the_coordinator(ends, slow, tmp_path):
    link = [{"from": ends[0], "to": ends[1], "delay_ms": 50}]
    assert column(run(small(3, link=link), tmp_path), "round_ms") == pytest.approx([50] * 3)
    arrivals = by_edge(tmp_path / "timeline.csv", "arrived_ms")
    assert {"".join(edge) for edge, ms in arrivals.items() if ms} == slow


@pytest.mark.parametrize(
    ("link", "expected_ms"),
    [
        ({"from": "coordinator", "to": 1, "delay_ms": 100}, 100 + 10 + 10),
        ({"from": "*", "to": "coordinator", "delay_ms": 100}, 10 + 10 + 100),
        ({"from": 2, "to": "coordinator", "bandwidth_mbps": 8}, 30 + 16),
    ],
)
def test_the_coordinators_links_can_differ(link, expected_ms):
    first_ms, _ = rounds_ms(small(3, 2, VECTOR, delay_ms=10, link=[link]))
    assert first_ms == pytest.approx(expected_ms, rel=0.01)


def test_the_coordinators_links_get_their_jitter_from_a_link_table():
    link = [{"from": 0, "to": "coordinator", "jitter": EXPONENTIAL}]
    assert fmean(rounds_ms(small(2, 400, link=link))) == pytest.approx(10, abs=4 * 10 / 20)


@pytest.mark.parametrize("name", ["coordinator", "*"])
def test_an_agent_with_a_special_name_takes_precedence(name):
    graph = {"edges": [[name, "a"], ["a", "b"]], "undirected": True}
    link = [{"from": name, "to": "a", "delay_ms": 50}]
    network = {"link": link, "host": [{"agent": name, "compute_ms": 7}]}
    result = simulate(trimmed(f=0, start=0.0, rounds=2, graph=graph, network=network))
    assert (result.round_ms["max"], result.held_up_by.edge) == (50, (name, "a"))


def test_changes_overlap_in_time_and_take_precedence_over_what_holds_always():
    link = [
        {"from": 0, "to": 1, "delay_ms": 200, "at_s": 0.3, "for_s": 1.1},
        {"from": "*", "to": 1, "delay_ms": 300, "at_s": 0.7, "for_s": 0.1},
        {"from": 0, "to": 1, "delay_ms": 100},
    ]
    expected = [100, 100, 100, 200, 200, 300, 200, 200, 100]
    assert rounds_ms(small(2, 9, link=link)) == pytest.approx(expected)


def test_a_change_keeps_its_time_in_a_resumed_run_and_for_a_restarted_agent(tmp_path):
    network = {"delay_ms": 100, "link": [{"from": 0, "to": "*", "delay_ms": 700, "at_s": 1.5}]}
    fault = [{"kind": "restart", "agent": 0, "round": 2, "rounds": 1}]
    expected = [300] * 5 + [900] * 2
    keys = {"network": network, "fault": fault, "recover": True}
    run(trimmed(rounds=4, **keys), tmp_path)
    resumed = byzopt.run(trimmed(rounds=7, **keys), "sim", out=tmp_path, resume=True)
    assert resumed.resumed_from == 4
    assert column(resumed, "round_ms") == pytest.approx(expected)


@pytest.mark.parametrize(
    "network",
    [
        {"jitter": {"kind": "lognormal", "median_ms": 5000, "sigma": 1}},
        {"jitter": {"kind": "pareto", "scale_ms": 5000, "shape": 2}},
        {"packet_loss": 0.5, "loss_burst": 20, "delay_ms": 1000},
        {"link": [{"from": 0, "to": 1, "delay_ms": 60_000, "at_s": 0.01}], "delay_ms": 10},
        {"link": [{"from": "coordinator", "to": 1, "jitter": EXPONENTIAL | {"mean_ms": 60_000}}]},
        {"link": [{"from": 1, "to": "coordinator", "jitter": EXPONENTIAL | {"mean_ms": 60_000}}]},
    ],
)
def test_the_default_timeouts_cover_a_high_quantile_and_every_change(network):
    result = simulate(coded(rounds=6, network=network))
    assert (result.rounds, result.late_frames, result.repeated, result.recovered) == (6, 0, 0, [])


def test_an_edge_takes_the_shortest_path_of_an_underlay(tmp_path):
    # On the equator, 18° are 2,001.5 km, or 10 ms. The stated 50 ms from A to C are a detour.
    (tmp_path / "map.gml").write_text(
        """graph [
          node [ id 0 label "A" Latitude 0 Longitude 0 ]
          node [ id 1 label "B" Latitude 0 Longitude 18 ]
          node [ id 2 label "C" ]
          edge [ source 0 target 1 ]
          edge [ source 1 target 2 ]
          edge [ source 0 target 2 latency "50 ms" ]
        ]"""
    )
    network = {"topology": tmp_path / "map.gml", "places": {0: "A", 1: "C", "coordinator": "B"}}
    with pytest.raises(byzopt.ScenarioError, match=r"'C'.*network\.coordinates"):
        run(small(2, **network))
    # The release takes 10 ms to A, its frame 30 to C, and the report 20 back.
    times = rounds_ms(small(2, coordinates={"C": [0, 54]}, **network))
    assert times == pytest.approx([60] * 3, rel=0.002)


@pytest.mark.parametrize(
    ("network", "place", "phrase"),
    [
        ({"jitter": {"kind": "gamma"}}, "jitter.kind", "unknown choice"),
        ({"jitter": 5}, "jitter", "Give a table"),
        ({"jitter": {"kind": "lognormal", "median_ms": 5}}, "jitter", "needs sigma"),
        ({"jitter": EXPONENTIAL | {"sigma": 1}}, "jitter.sigma", "no such parameter.*mean_ms"),
        ({"jitter": {"kind": "pareto", "scale_ms": 1, "shape": 0}}, "jitter.shape", "invalid"),
        ({"link": [{"from": 0, "to": 1, "jitter": {"kind": "samples"}}]}, "link[0].jitter", "file"),
        ({"packet_loss": 0.8, "loss_burst": 2}, "loss_burst", "Give at least 4"),
        ({"link": [{"from": "coordinator", "to": "coordinator"}]}, "link[0]", "no edge"),
        ({"link": [{"from": 0, "to": "all"}]}, "link[0].to", "unknown agent"),
        ({"link": [{"from": 0, "to": 1, "for_s": 0}]}, "link[0].for_s", "invalid"),
        ({"latency": "a.csv", "topology": "b.gml"}, "topology", "both latency and topology"),
        ({"coordinates": {"A": [0, 0]}}, "coordinates", "only to an underlay"),
    ],
)
def test_a_bad_key_is_refused_with_its_place(network, place, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase) as error:
        simulate(small(3, **network))
    assert error.value.place == f"network.{place}"


def test_a_probability_that_underflows_is_no_loss():
    assert simulate(small(2, packet_loss=5e-324, loss_burst=4, delay_ms=10)).round_ms["max"] == 30


def test_bursts_without_packet_loss_are_noted():
    notes = simulate(small(2, loss_burst=4)).notes
    assert "network.loss_burst is not used: it needs packet_loss" in notes
