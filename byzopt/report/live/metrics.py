"""A run's metrics for Prometheus. Each scrape reads the folder, so no round waits for one."""

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.exposition import choose_encoder
from prometheus_client.utils import floatToGoString

from byzopt.report.live.history import BOUNDS_S, History
from byzopt.report.live.pulse import Phase
from byzopt.report.live.snapshot import RunFollower
from byzopt_formats.runs.result import Verdict
from byzopt_formats.runs.status import STATUS_LABELS, AgentStatus
from byzopt_model.errors import encodable


def exposition(run: RunFollower, accept: str) -> tuple[bytes, str]:
    """The body and the content type of the answer to a scrape with that `Accept` header."""
    registry = CollectorRegistry()
    registry.register(_Collector(run))
    encode, content_type = choose_encoder(accept)
    return encode(registry), content_type


class _Collector:
    def __init__(self, run: RunFollower) -> None:
        self._run = run

    def collect(self) -> Iterator[Metric]:
        now = self._run.snapshot()
        name = encodable(self._run.folder.name)
        yield InfoMetricFamily("byzopt_run", "The name of the run's folder.", {"run": name})
        phases = {phase: phase == now.phase for phase in get_args(Phase)}
        yield _flags("byzopt_phase", "1 for the run's phase.", "phase", phases)
        verdicts = {verdict: verdict == now.verdict for verdict in get_args(Verdict)}
        yield _flags("byzopt_verdict", "1 for the verdict of a finished run.", "verdict", verdicts)
        yield _gauge("byzopt_round", "The last round that has committed.", now.round)
        yield _gauge("byzopt_planned_rounds", "How many rounds the run is to have.", now.rounds)
        yield _gauge("byzopt_error", "The honest agents' distance to the optimum.", now.error)
        yield _gauge("byzopt_disagreement", "The distance between them.", now.disagreement)
        yield _gauge("byzopt_stall_seconds", "How long the stall has lasted.", now.stalled_s or 0)
        yield _gauge("byzopt_faults", "Scripted and injected faults in effect.", len(now.faults))
        yield CounterMetricFamily("byzopt_retries", "Attempts that did not commit.", now.retries)
        yield _durations(self._run.history)
        up = dict.fromkeys(now.agents, True) | dict.fromkeys(now.down, False)
        yield _flags("byzopt_agent_up", "1 if the agent takes part in the rounds.", "agent", up)
        label = STATUS_LABELS[AgentStatus.DETECTED]
        detected = {agent: state == label for agent, state in now.agents.items()}
        yield _flags("byzopt_agent_detected", "1 if it was shown to have lied.", "agent", detected)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(name, meaning, math.nan if value is None else value)


def _flags(name: str, meaning: str, label: str, flags: Mapping[str, bool]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for value, is_set in flags.items():
        family.add_metric([value], is_set)
    return family


def _durations(history: History) -> Metric:
    bounds = map(floatToGoString, (*BOUNDS_S, math.inf))
    return HistogramMetricFamily(
        "byzopt_round_duration_seconds",
        "From a round's first release until it commits, retries included.",
        list(zip(bounds, accumulate(history.buckets), strict=True)),
        history.total_s,
    )
