"""How orders and notices count in an emulated network.

Some fields exist only because the run is an experiment: the honest values that an omniscient
adversary is shown, the arrivals for the timeline, and the envelope around a tampered report. They
take no bandwidth, or the choice of adversary would change the honest agents' traffic.
"""

from google.protobuf.message import DecodeError

from byzopt_proto.wire_pb2 import Notice, Order


def draw_key(order: Order) -> tuple[int, int, int]:
    """Stands for a frame's round, hop and attempt in the random draws for it and its answer."""
    if order.HasField("release"):
        return order.release.round, 0, order.release.attempt
    return order.roster.round, -1, order.roster.epoch


def order_size(order: Order) -> int:
    counted = Order()
    counted.CopyFrom(order)
    counted.ClearField("wanted")
    counted.ClearField("run_time")
    if counted.HasField("release"):
        counted.release.ClearField("honest_values")
    return counted.ByteSize()


def notice_size(notice: Notice | bytes) -> int:
    """The notice has not been validated. If it cannot be parsed, all of it counts."""
    counted = _copy_of(notice)
    if counted is not None and counted.HasField("tampered"):
        notice = counted.tampered.notice
        counted = _copy_of(notice)
    if counted is None:
        return len(notice) if isinstance(notice, bytes) else notice.ByteSize()
    if counted.HasField("report"):
        counted.report.ClearField("value")
        counted.report.ClearField("arrivals")
    return counted.ByteSize()


def _copy_of(notice: Notice | bytes) -> Notice | None:
    try:
        return Notice.FromString(
            notice if isinstance(notice, bytes) else notice.SerializeToString()
        )
    except DecodeError:
        return None
