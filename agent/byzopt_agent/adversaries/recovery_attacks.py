"""Attacks on recovery: false reports to the coordinator, and forged echoes for late frames."""

import math

import numpy as np

from byzopt_agent.adversaries.base import Adversary, Context, fitted
from byzopt_model.plugins.family import Numbers
from byzopt_model.vectors import Vector, digest, to_bytes
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Arrival, Notice, Report

_HOSTILE_TEXT = "\x1b[2J\r=1+1\n" + "x" * 2000


class Perjure(Adversary):
    """Falsifies every field of a report with probability p; a fraction wild is also malformed."""

    def __init__(self, p: float = 1.0, wild: float = 0.2) -> None:
        if not (0 <= p <= 1 and 0 <= wild <= 1):
            raise ValueError("p and wild must be between 0 and 1")
        self.p = p
        self.wild = wild

    def report(self, honest: bytes, context: Context) -> bytes:
        notice = Notice.FromString(honest)
        rng = context.rng
        lie_draw, malform_draw, variant = rng.random(3).tolist()
        if notice.HasField("greeting"):
            notice.greeting.address = "unix:/nowhere"
            notice.greeting.container = _HOSTILE_TEXT
        elif notice.HasField("report") and lie_draw < self.p:
            report = notice.report
            _lie_about_others(report, context)
            if report.estimate or variant < 0.3:
                _lie_about_the_step(report, context, consistently=variant < 0.8)
            if malform_draw < self.wild:
                _malform(report, int(rng.integers(8)))
        return notice.SerializeToString()


def _lie_about_others(report: Report, context: Context) -> None:
    """These claims pass validation, so only other agents' reports can refute them."""
    index = {name: at for at, name in enumerate(context.agents)}
    senders = [index[sender] for sender, to in context.edges if to == context.agent]
    receivers = [index[to] for sender, to in context.edges if sender == context.agent]
    report.accused[:] = report.missing[:] = [index[name] for name in context.receivers]
    report.tardy[:] = report.slow[:] = senders
    report.unused.update(dict.fromkeys(senders, 1))
    report.unreachable.update(dict.fromkeys(receivers, _HOSTILE_TEXT))
    report.overflow = report.waited_out = report.state_outdated = True
    report.idle_adversary = False
    report.compute_s = report.edges_s = 59.0
    if report.HasField("heard_s"):
        report.heard_s = 59.0
    report.frames[:] = report.bytes[:] = [2**63] * len(receivers)
    for arrival in report.arrivals:
        arrival.seconds = 1e6
    if report.value:
        report.value = to_bytes(np.full(len(report.value) // 8, math.nan))


def _lie_about_the_step(report: Report, context: Context, consistently: bool) -> None:
    """Forges the step, under either a digest that matches the forgery or the honest one."""
    forged = to_bytes(context.estimate + 1e3 * (1 + np.abs(context.estimate)))
    if report.names:
        report.names.append(digest(forged))
        report.vectors.append(forged)
        forged = digest(forged)
    if report.estimate:
        report.shared = report.shared.replace(report.estimate, forged)
        report.estimate = report.base = report.gradient = forged
    if consistently:
        report.digest = short_digest(forged) if report.digest else b""
        step = attestation(context.round, report.shared, forged, forged, forged)
        report.attestation = step if context.lockstep else b""


def _malform(report: Report, variant: int) -> None:
    match variant:
        case 0:
            report.estimate = report.base = b""
            report.attestation = b"short"
        case 1:
            report.compute_s = math.nan
        case 2:
            report.edges_s = -math.inf
        case 3:
            report.accused.append(2**32 - 1)
        case 4:
            report.unused[2**31] = 0
        case 5:
            report.arrivals.append(Arrival(sender=2**31, seconds=math.nan))
        case 6:
            report.names.append(b"junk")
        case _:
            report.state.pieces[:] = [b"junk"] * 99


class Impostor(Adversary):
    """Echoes value in every agent's name, and always votes yes."""

    def __init__(self, value: Numbers = 1.0) -> None:
        self.lie = np.array(value, dtype=float)

    def relay(self, honest: Vector, to: str, context: Context) -> Vector:
        return fitted(self.lie, honest)

    def vote(self, honest: bool, to: str, context: Context) -> bool:
        return True
