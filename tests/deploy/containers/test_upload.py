"""How the coordinator's folder and lines reach the launcher."""

from hypothesis import given
from hypothesis import strategies as st

from byzopt_deploy.containers.streams import lines
from byzopt_deploy.containers.upload import Change, Uploader


@given(st.lists(st.text("a\n").map(str.encode)))
def test_complete_lines_come_out_wherever_the_stream_is_cut(chunks):
    assert list(lines(chunks)) == b"".join(chunks).split(b"\n")[:-1]


def test_only_changes_are_sent_and_a_checkpoint_follows_the_history_that_it_needs(tmp_path):
    uploader = Uploader(tmp_path)
    history = tmp_path / "history.csv"
    history.write_bytes(b"1\n")
    (tmp_path / "cluster.json").write_bytes(b"{}")
    assert uploader.changes() == [
        Change("history.csv", 0, b"1\n"),
        Change("cluster.json", 0, b"{}"),
    ]

    history.write_bytes(b"1\n2\n")
    (tmp_path / "checkpoint.msgpack").write_bytes(b"two")
    (tmp_path / ".result.json.new").write_bytes(b"{")

    changes = [Change("history.csv", 2, b"2\n"), Change("checkpoint.msgpack", 0, b"two")]
    assert uploader.changes() == changes
    assert uploader.changes() == []


def test_a_history_that_a_restart_has_truncated_is_sent_again_although_it_has_grown(tmp_path):
    uploader = Uploader(tmp_path)
    (tmp_path / "history.csv").write_bytes(b"1,0.1\n2,0.2\n")
    uploader.changes()

    (tmp_path / "history.csv").write_bytes(b"1,0.1\n2,5.2\n3,5.3\n")

    assert uploader.changes() == [Change("history.csv", 0, b"1,0.1\n2,5.2\n3,5.3\n")]
