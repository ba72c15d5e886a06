"""A cluster of processes: authentication, and floods from a neighbour."""

import asyncio
import re
from pathlib import Path

import grpc
import pytest

from byzopt_formats.runs import layout
from byzopt_proto.certificates import issue
from byzopt_proto.channels import BARRIER, EDGE
from byzopt_proto.identity import Identity
from tests.deploy.clusters import digests, faulty_plugin, gated, launched, simulated

DEAD_PROXY = dict.fromkeys(("http_proxy", "https_proxy", "grpc_proxy"), "http://127.0.0.1:0")


def connect(method, member, address, authority, identity=None):
    """The status with which a member answers a stream."""
    # An edge refuses before it reads, and gRPC reports a write that races with that as INTERNAL.
    messages = [b""] if method is BARRIER else []

    async def call():
        key_pair = (identity.key, identity.certificate) if identity else ()
        credentials = grpc.ssl_channel_credentials(authority, *key_pair)
        options = [("grpc.ssl_target_name_override", member), ("grpc.enable_http_proxy", 0)]
        async with grpc.aio.secure_channel(address, credentials, options) as channel:
            path = f"/{method.containing_service.full_name}/{method.name}"
            return await channel.stream_stream(path)(iter(messages), timeout=60).code()

    return asyncio.run(call())


@pytest.mark.slow
def test_non_members_are_refused_and_concurrent_runs_do_not_mix(tmp_path):
    graph = {"kind": "circulant", "n": 5, "offsets": [1, 2, 3]}  # no edge from 1 to 0
    one = gated(
        tmp_path / "one", recover=False, graph=graph, adversary=[{"agent": 4, "kind": "nan"}]
    )
    other = gated(tmp_path / "other", start=-7.0)
    with (
        launched(one, tmp_path / "one", no_proxy="", **DEAD_PROXY) as run,
        launched(other, tmp_path / "other") as other_run,
    ):
        cluster = run.connected()
        other_run.connected()
        (folder,) = run.keys.glob("*/agent-1")
        (other_folder,) = other_run.keys.glob("*/agent-2")
        own = Identity.read(folder)
        foreign = Identity.read(other_folder)
        assert (folder / "key.pem").stat().st_mode & 0o077 == 0
        agent = (EDGE, "agent-0", cluster["agents"]["0"]["address"], own.authority)
        barrier = (BARRIER, "coordinator", cluster["coordinator"]["address"], own.authority)
        for target in (agent, barrier):
            assert target[2].startswith("127.0.0.1:")
            for identity in (None, foreign, issue(["agent-2"])["agent-2"]):
                assert connect(*target, identity) == grpc.StatusCode.UNAVAILABLE
        assert connect(*agent, own) == grpc.StatusCode.PERMISSION_DENIED
        assert connect(*barrier, own) == grpc.StatusCode.FAILED_PRECONDITION  # already connected
        for each, scenario, faulty in ((run, one, ["4"]), (other_run, other, [])):
            each.open_gate()
            status, result = each.finish()
            assert (status, result["faulty"], result["unmet"]) == (0, faulty, [])
            simulated(scenario, each.folder / "sim")
            assert digests(each.out) == digests(each.folder / "sim")
            assert each.leaves_nothing()


def peak_bytes(member):
    status = Path(f"/proc/{member['pid']}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["many", "huge", "ahead"])
def test_a_flood_neither_exhausts_an_agents_memory_nor_stops_the_run(tmp_path, how):
    scenario = gated(tmp_path, 45, adversary=[faulty_plugin("Flood", agent=4, how=how)])
    with launched(scenario, tmp_path) as run:
        agents = run.connected()["agents"]
        run.reach_gate()
        flooded = peak_bytes(agents["0"])
        unaffected = peak_bytes(agents["1"])
        run.open_gate()
        status, result = run.finish()
    assert any(4 in line.unused.get(0, {}) for line in layout.read_misses(run.out))
    assert flooded - unaffected < 32 * 2**20
    assert (status, result["faulty"], result["unmet"]) == (0, ["4"], [])
