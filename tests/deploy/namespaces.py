"""A `prepare --hosts` cluster with each member in a network namespace, on a bridge that can break.

Packets are dropped on the bridge: a rule at the sender gives it an error, unlike real loss.
"""

import json
import secrets
import subprocess
from contextlib import contextmanager

from tests.scenarios import BYZOPT, cli, wait_for, write

_RULES = """
table bridge test {
  chain forward { type filter hook forward priority 0; }
}
"""


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


class Hosts:
    def __init__(self, scenario, agents, folder):
        self.folder = folder
        self.out = folder / "out"
        self.processes = {}
        self.members = ["coordinator", *(f"agent-{agent}" for agent in range(agents))]
        self.addresses = {name: f"10.77.0.{at}" for at, name in enumerate(self.members, start=1)}
        self.prefix = f"byz{secrets.token_hex(3)}"
        self.created = []
        coordinator, *others = self.addresses.values()
        hosts = folder / "hosts.toml"
        hosts.write_text(f'coordinator = "{coordinator}"\nagents = {json.dumps(others)}\n')
        file = write(scenario, folder / "scenario.toml")
        assert cli("prepare", file, "--hosts", hosts, "--out", folder / "bundles").returncode == 0

    def build(self):
        for name in ["bridge", *self.members]:
            run("ip", "netns", "add", self.namespace(name))
            self.created.append(self.namespace(name))
        bridge = ["ip", "-n", self.namespace("bridge"), "link"]
        run(*bridge, "add", "br0", "up", "type", "bridge")
        for at, name in enumerate(self.members):
            namespace = self.namespace(name)
            self.wire(f"v{at}", namespace)
            run(*bridge, "set", f"v{at}", "master", "br0", "up")
            run("ip", "-n", namespace, "addr", "add", f"{self.addresses[name]}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                run("ip", "-n", namespace, "link", "set", device, "up")
        run(*self.inside("bridge"), "nft", "-f", "-", input=_RULES)

    def wire(self, port, namespace):
        """Joins a new device beside the bridge to `eth0` in a member's namespace."""
        bridge = ["ip", "-n", self.namespace("bridge"), "link"]
        run(*bridge, "add", port, "type", "veth", "peer", "eth0", "netns", namespace)

    @contextmanager
    def started(self):
        try:
            self.build()
            for name in self.members:
                self.start(name)
            yield self
        finally:
            self.remove()

    def remove(self):
        for process in self.processes.values():
            process.kill()
            process.wait()
        for namespace in self.created:
            run("ip", "netns", "delete", namespace)

    def namespace(self, name):
        return f"{self.prefix}-{name}"

    def inside(self, name):
        return ["ip", "netns", "exec", self.namespace(name)]

    def start(self, name, *options):
        role = [name, "--out", self.out, "--json"] if name == "coordinator" else ["agent"]
        command = [*self.inside(name), *BYZOPT, *role, self.folder / "bundles" / name, *options]
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].communicate()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def rounds(self):
        history = self.out / "history.csv"
        return history.read_text().count("\n") - 1 if history.exists() else 0

    def advance(self, rounds):
        goal = self.rounds() + rounds
        wait_for(lambda: self.rounds() >= goal)

    @contextmanager
    def dropping(self, *matches):
        """Drops the IP packets that match any of these nft expressions. ARP passes."""
        nft = [*self.inside("bridge"), "nft"]
        chain = ["bridge", "test", "forward"]
        for match in matches:
            run(*nft, "add", "rule", *chain, f"ether type ip {match} counter drop")
        yield
        listing = run(*nft, "list", "chain", *chain)
        run(*nft, "flush", "chain", *chain)
        assert listing.count("packets 0 ") < len(matches), "nothing was dropped"

    def traffic_of(self, name):
        return [f"ip {end} {self.addresses[name]}" for end in ("saddr", "daddr")]

    def reset(self, name, *selection):
        reset = run(*self.inside(name), "ss", "-HKt", "state", "established", *selection)
        assert reset.strip(), "no connection was reset"

    def finish(self):
        """The result, once every member has exited with status 0."""
        stdout, _ = self.processes["coordinator"].communicate(timeout=200)
        assert stdout, self.log("coordinator")
        for name in self.members[1:]:
            assert self.processes[name].wait(timeout=60) == 0, self.log(name)
        for symptom in ("Traceback", "CancelledError", "round -1"):
            assert not any(symptom in self.log(name) for name in self.members), symptom
        return json.loads(stdout)


@contextmanager
def running(scenario, agents, folder):
    with Hosts(scenario, agents, folder).started() as hosts:
        hosts.advance(5)
        yield hosts
