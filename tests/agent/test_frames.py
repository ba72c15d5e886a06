import random

import pytest
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt_agent import frames
from byzopt_algorithms.planning import frame_bytes
from byzopt_proto.wire_pb2 import Frame

values = st.sampled_from([b""]) | st.binary(min_size=8, max_size=8)
messages = st.lists(st.tuples(values, values, values), max_size=6).map(tuple)
numbers = st.lists(st.integers(0, 4) | st.just(2**32 - 1), max_size=7)


@given(messages, st.integers(0, 2**32 - 1))
def test_a_frame_reads_back_and_fits_the_planned_limit(sent, round):
    data = frames.encode(round, 7, sent)
    assert tuple(frames.parse(data).messages(len(sent), 3, 8)) == sent
    assert len(data) <= frame_bytes(len(sent), 3, dimension=1)


def test_each_distinct_value_is_encoded_once():
    vector = bytes(range(200)) * 40
    assert frames.encode(1, 1, ((vector, vector),) * 30).count(vector) == 1


def assert_unreadable_or_well_shaped(data):
    frame = frames.parse(data)
    read = None if frame is None else frame.messages(2, 3, 8)
    assert read is None or [len(message) for message in read] == [3, 3]
    assert all(len(value) in (0, 8) for message in read or [] for value in message)


@settings(max_examples=400)
@given(st.data())
def test_damaged_frames_are_unreadable_or_of_the_right_shape(data):
    valid = frames.encode(3, 1, ((b"a" * 8, b"", b"b" * 8), (b"c" * 8,) * 3))
    start = data.draw(st.integers(0, len(valid)))
    end = data.draw(st.integers(start, len(valid)))
    assert_unreadable_or_well_shaped(valid[:start] + data.draw(st.binary(max_size=6)) + valid[end:])


@settings(max_examples=400)
@given(st.lists(values | st.binary(max_size=9), max_size=5), numbers, numbers)
def test_forged_frames_are_unreadable_or_of_the_right_shape(table, entries, indices):
    assert_unreadable_or_well_shaped(
        Frame(values=table, entries=entries, messages=indices).SerializeToString()
    )


def test_a_message_for_a_route_that_the_sender_is_not_on_invalidates_the_frame():
    surplus = frames.parse(frames.encode(1, 1, ((b"a" * 8,),) * 3))
    assert surplus.messages(2, 1, 8) is None


def test_a_value_of_the_wrong_size_invalidates_the_frame():
    assert frames.parse(frames.encode(1, 1, ((b"a" * 7,),))).messages(1, 1, 8) is None


LONG = 2**16


@pytest.mark.parametrize("round", [0, 1, 2**32 - 1])
@pytest.mark.parametrize("size", [LONG - 1, LONG, 2**21 - 1, 2**21])
def test_a_frame_with_long_values_has_the_bytes_that_protobuf_writes(round, size):
    first = b"a" * size
    second = b"b" * size
    sent = ((first, second), (b"", first))
    keys = {"round": round, "hop": 3, "epoch": 2**62, "legs": [4, 200]}
    expected = Frame(values=[first, second, b""], entries=[0, 1, 2, 0], messages=[0, 1], **keys)
    data = frames.encode(messages=sent, **keys)
    assert data == expected.SerializeToString()
    assert tuple(frames.parse(data).messages(2, 2, size)) == sent


def hostile_frame(rng):
    """Fields in any order and number, a few of them padded, cut short or with changed bytes."""
    lengths = [b"\x80\x80\x04"] * 6 + [b"\x80\x80\x84\x00", b"\x80\x80\x84\x80\x00"]
    first, second = (b"\x1a" + rng.choice(lengths) + byte * LONG for byte in (b"\x08", b"\x1a"))
    fields = [b"\x08\x05", b"\x10\x81\x01", first, second, b"\x22\x02\x00\x01", b"\x2a\x01\x00"]
    strays = [
        *fields,
        b"\x1a\x00",
        b"\x08\xff\xff\xff\xff\x7f",
        b"\x08\x80\x80\x80\x80\x80\x00",
        b"\x08",
        b"\x10\x80",
        b"\x1a\x80\x80",
        b"\x4b",  # opens a group, in which a value is none of the frame's
        b"\x4c",
        b"\x31" + bytes(range(8)),
        b"\x3a\x01\x07",
        b"\x42" + first[1:],
    ]
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(fields))
        field = fields[at]
        byte = rng.randrange(5)
        changed = field[:byte] + rng.randbytes(1) + field[byte + 1 :]
        inserted = [rng.choice(strays), field]
        fields[at : at + 1] = rng.choice([inserted, inserted, [changed], [field[:-1]], []])
    return b"".join(fields[: rng.choice([3, 4, *[None] * 8])])[: rng.choice([-1, *[None] * 9])]


def contents(frame):
    shapes = [frame.messages(count, width, LONG) for count, width in ((1, 2), (1, 1), (2, 2))]
    return frame.round, frame.hop, frame.epoch, frame.legs, shapes


def test_hostile_bytes_around_long_values_are_read_as_protobuf_reads_them():
    rng = random.Random(0)
    readable = 0
    for _ in range(4000):
        data = hostile_frame(rng)
        try:
            expected = contents(frames.Received(Frame.FromString(data)))
        except DecodeError:
            expected = None
        frame = frames.parse(data)
        assert (frame and contents(frame)) == expected
        readable += bool(expected and expected[-1][0])
    assert 500 < readable < 3500
