"""The limits on a notice's size."""

import pytest

from byzopt_coordinator.validation import InvalidMessage, Validator, notice_bytes
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Notice, Order, Report, Tampered
from tests.scenarios import coded


def test_only_an_envelope_may_be_larger_than_a_notice():
    bundle = build_cluster(make_plan(coded())).coordinator
    padding = bytes(notice_bytes(bundle, adversary=False))
    validator = Validator(bundle)
    envelope = Notice(tampered=Tampered(notice=padding)).SerializeToString()
    assert validator.unwrap(0, envelope, Order())[0] == padding
    with pytest.raises(InvalidMessage, match="its size"):
        validator.unwrap(0, Notice(report=Report(value=padding)).SerializeToString(), Order())
