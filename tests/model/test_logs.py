"""A member's log. Each test has a process of its own, since the log takes over standard error."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.scenarios import cli

START = "from byzopt_model.logs import *\nlog = start_log('agent-1')\n"
HOSTILE = 'a\n2027-01-01T00:00:00.000Z error   coordinator: b\r\x1b[2J\x85\u2028\ud800 %s {x} "'
TIMESTAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


def start(script, form):
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"BYZOPT_LOG": form}
    return subprocess.Popen([sys.executable, "-c", START + script], env=environment, **streams)


def lines_of(script, form="text"):
    return start(script, form).communicate(timeout=60)[1].decode().splitlines()


def test_a_peer_s_text_stays_on_its_line():
    script = f"log_event('out', {HOSTILE!a}, agent={HOSTILE!a})"

    (text,) = lines_of(script)
    (line,) = lines_of(script, "JSON")

    assert re.match(f"{TIMESTAMP} info    agent-1: a ", text) and text.isprintable()
    entry = json.loads(line)
    assert re.fullmatch(TIMESTAMP, entry.pop("timestamp")) and line.isprintable()
    fields = {"kind": "out", "agent": HOSTILE}
    assert entry == {"level": "info", "member": "agent-1", "message": HOSTILE, **fields}


def test_no_line_of_a_traceback_passes_for_an_event():
    script = f"try: raise ValueError({HOSTILE!a})\nexcept ValueError as e: log_error('failed', e)"

    first, *rest = lines_of(script)
    (line,) = lines_of(script, "json")

    assert first.endswith("error   agent-1: failed") and "Traceback" in rest[0]
    assert all(each.startswith("    ") and each.isprintable() for each in rest)
    assert HOSTILE in json.loads(line)["traceback"]


def test_warnings_libraries_and_forked_children_log_in_the_same_format():
    script = """
import logging, os, warnings
if not os.fork():
    log_event("child", "")
    os._exit(0)
os.wait()
logging.getLogger("plugin").info("step %d", 1)
warnings.warn("careful")
"""
    entries = list(map(json.loads, lines_of(script, "json")))

    assert entries[-2]["message"] == "step 1" and "careful" in entries[-1]["message"]
    assert "child" in [entry["kind"] for entry in entries]


def test_a_log_that_nobody_reads_blocks_nothing_and_counts_what_it_loses():
    script = """
for _ in range(12_000): log_event("noise", "x" * 200)
print("done", flush=True)
input()
for _ in range(30): flush_log()
"""
    member = start(script, "json")
    assert member.stdout.readline() == b"done\n"  # although the pipe has long been full

    entries = list(map(json.loads, member.communicate(b"\n", timeout=120)[1].splitlines()))

    lost = sum(entry["lines"] for entry in entries if entry["kind"] == "dropped")
    assert lost > 0 and lost + sum(entry["kind"] == "noise" for entry in entries) == 12_000


@pytest.mark.slow
def test_a_member_exits_although_nobody_reads_its_log():
    with start("for _ in range(2_000): log_event('noise', 'x' * 200)", "text") as member:
        assert member.wait(timeout=60) == 0


def test_an_unknown_format_is_refused_before_any_member_starts(tmp_path):
    done = cli("run", cwd=tmp_path, env=os.environ | {"BYZOPT_LOG": "yaml"})

    assert done.returncode == 2 and "BYZOPT_LOG: unknown format 'yaml'" in done.stderr
