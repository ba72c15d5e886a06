"""Namespaces whose links have a real delay, bandwidth and packet loss, with the emulation off.

    member ── tbf, the uplink ── wirefilter ── tbf, the downlink ── bridge, where nftables drops

`wirefilter` stands in for netem, which some kernels lack. Its tap devices also keep the kernel
from merging segments, so each packet that is dropped is one segment.
"""

import json
import subprocess

from tests.deploy.namespaces import Hosts, run
from tests.scenarios import wait_for

PROGRAMS = ["ip", "tc", "nft", "sysctl", "vde_plug", "wirefilter"]

_QUEUE_MS = 100
_BURST_BYTES = 2 * 1514
_PARTS = 10**6


class ShapedHosts(Hosts):
    def __init__(self, scenario, folder, network, congestion_control="cubic"):
        """`network` has a scenario's keys for a delay, uplinks, downlinks and packet loss."""
        super().__init__(scenario, scenario.graph.n, folder)
        self.network = network
        self.congestion_control = congestion_control
        self.wires = []

    def wire(self, port, namespace):
        far = f"{port}-far"
        # A wire drops what its sockets cannot hold, which by default is ten packets.
        run(*self.inside("bridge"), "sysctl", "-w", "net.unix.max_dgram_qlen=10000")
        sockets = [self.folder / device for device in (port, far)]
        for socket in sockets:
            self._spawn("vde_plug", f"tap://{socket.name}", f"hub://{socket}")
        wait_for(lambda: all((socket / "ctl").exists() for socket in sockets))
        # A packet passes the sender's wire and the receiver's.
        delay_ms = self.network.get("delay_ms", 0) / 2
        self._spawn("wirefilter", "-d", str(delay_ms), "-v", ":".join(map(str, sockets)))
        bridge = ["ip", "-n", self.namespace("bridge"), "-brief", "link"]
        wait_for(lambda: {port, far} <= set(run(*bridge).split()))
        run(*bridge, "set", far, "netns", namespace, "name", "eth0")

    def build(self):
        super().build()
        for at, name in enumerate(self.members):
            self._shape(name, "eth0", self.network.get("uplink_mbps"))
            self._shape("bridge", f"v{at}", self.network.get("downlink_mbps"))
            route = ["route", "replace", "10.77.0.0/24", "dev", "eth0"]
            run("ip", "-n", self.namespace(name), *route, "congctl", self.congestion_control)
        if share := self.network.get("packet_loss"):
            # As in a scenario, only edges lose packets. Acknowledgements are lost too.
            hub = self.addresses["coordinator"]
            on_edges = f"ether type ip ip saddr != {hub} ip daddr != {hub}"
            rule = f"{on_edges} numgen random mod {_PARTS} < {round(share * _PARTS)} drop"
            run(*self.inside("bridge"), "nft", "add", "rule", "bridge", "test", "forward", rule)

    def lost_by_wires(self):
        """The share of packets. Call it when the links are idle."""
        devices = [(name, "eth0") for name in self.members]
        devices += [("bridge", f"v{at}") for at in range(len(self.members))]
        sent = received = 0
        for name, device in devices:
            shown = run("ip", "-n", self.namespace(name), "-json", "-stats", "link", "show", device)
            counts = json.loads(shown)[0]["stats64"]
            sent += counts["tx"]["packets"]
            received += counts["rx"]["packets"]
        return 1 - received / sent

    def remove(self):
        for wire in self.wires:
            wire.kill()
            wire.communicate()
        super().remove()

    def _spawn(self, *command):
        """It ends when its standard input does, so it cannot outlive this process."""
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(
            [*self.inside("bridge"), *command], stdin=subprocess.PIPE, **quiet
        )
        self.wires.append(process)

    def _shape(self, namespace, device, mbps):
        if mbps:
            limits = [
                "rate",
                f"{mbps}mbit",
                "burst",
                str(_BURST_BYTES),
                "latency",
                f"{_QUEUE_MS}ms",
            ]
            run(
                *self.inside(namespace), "tc", "qdisc", "add", "dev", device, "root", "tbf", *limits
            )
