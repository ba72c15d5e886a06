"""The test bed of `tools.tcp`. No time has an upper bound here: that comparison is the tool's."""

import os
import shutil

import pytest

from tests.deploy.shaped import PROGRAMS
from tools import tcp

_supported = os.geteuid() == 0 and all(map(shutil.which, PROGRAMS))
pytestmark = [
    pytest.mark.namespaces,
    pytest.mark.skipif(
        not (_supported or os.environ.get("CI")), reason=f"needs root and {', '.join(PROGRAMS)}"
    ),
]


@pytest.mark.parametrize(
    ("network", "least_ms"),
    [
        # A vector takes 80 ms. An agent sends three frames and a report of two, or receives three.
        ({"uplink_mbps": 8, "delay_ms": 50}, 5 * 80 + 3 * 50),
        ({"uplink_mbps": 100, "downlink_mbps": 8}, 3 * 80 + 4 * 2 * 80),
    ],
)
def test_real_tcp_is_no_faster_than_the_simulator_and_the_formula(network, least_ms, tmp_path):
    case = tcp.Case("trimmed", 4, 10_000, 2, network)
    assert least_ms <= min(tcp.simulated_ms(case))
    assert min(tcp.real_ms(case, tmp_path)) >= 0.9 * least_ms  # token buckets allow a burst


def test_packets_are_really_dropped(tmp_path):
    case = tcp.Case("coded", 4, 1, 20, {"packet_loss": 0.05})
    assert max(tcp.real_ms(case, tmp_path)) >= 200  # Linux's least retransmission timeout
