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
