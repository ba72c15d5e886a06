"""The launcher's side: every member is a process on this machine, and listens on loopback only."""

import resource
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec import json, structs

from byzopt_coordinator.control import Act, ControlMessage, Done, Gone, from_line, to_line
from byzopt_coordinator.timeouts import MARGIN_S, Timeouts
from byzopt_deploy.launch import Launch
from byzopt_deploy.local import fork_client
from byzopt_deploy.supervision import CoordinatorExit, Events, check_deployable, follow, supervise
from byzopt_formats.runs.layout import LOGS
from byzopt_model.bundle_folder import Endpoint, write_bundle, write_endpoint
from byzopt_model.errors import RunError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.plugins.packaging import start_timeout_s
from byzopt_planner.bundles import Cluster
from byzopt_proto.identity import COORDINATOR, member_name
from byzopt_proto.loopback import LoopbackError, working_loopback

_FILES_BESIDE_STREAMS = 28
"""What gRPC, the event loop and the logs hold open."""

_COORDINATOR_STOP_TIMEOUT_S = 5.0
"""How long the coordinator of a run without recovery may stay stopped."""


def run(launch: Launch, controls_members: bool = True) -> None:
    """Unless the launcher `controls_members`, agents simulate their own outages, as on hosts."""
    check_deployable(launch.cluster)
    _check_open_files(launch.cluster)
    host = _loopback()
    (launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix="byzopt-", ignore_cleanup_errors=True) as bundles,
        fork_client.fork_server() as server,
    ):
        events = Events()
        members = _Processes(launch, Path(bundles), host, server, events, controls_members)
        with members.forwarding_ctrl_z():
            supervise(launch, members, events)


def _check_open_files(cluster: Cluster) -> None:
    """Members raise their own limit, but only as far as the hard one."""
    edges = max(len(agent.senders) + len(agent.links) for agent in cluster.agents)
    needed = _FILES_BESIDE_STREAMS + max(edges + 2, 2 * len(cluster.agents))
    _, limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limit < needed:
        raise RunError(
            f"a member needs {needed} open files, and the limit is {limit}. "
            "Raise it with ulimit -n, or use the runtime sim."
        )


def _loopback() -> str:
    try:
        return working_loopback()
    except LoopbackError as error:
        raise RunError(f"{error} Or use the runtime sim, which needs no network.") from None


def _settings(launch: Launch, bundles: Path, has_plugins: bool) -> fork_client.Settings:
    bundle = launch.cluster.coordinator
    # A stopped agent costs one round's deadlines, even if the barrier would wait longer.
    agent_timeout_s = Timeouts(bundle.timing, bundle.round_trip_s, bundle.f).deadlines_s + MARGIN_S
    coordinator_timeout_s = (
        bundle.recovery.patience_s if bundle.recovery else _COORDINATOR_STOP_TIMEOUT_S
    )
    return fork_client.Settings(
        bundles=bytes(bundles),
        out=bytes(launch.folder.absolute()),
        agent_stop_timeout_s=agent_timeout_s,
        coordinator_stop_timeout_s=coordinator_timeout_s,
        recovers=bundle.recovery is not None,
        exit_timeout_s=launch.cluster.scenario.plugin_limit_s if has_plugins else 0.0,
    )


class _Processes:
    def __init__(
        self,
        launch: Launch,
        bundles: Path,
        host: str,
        server: fork_client.Started,
        events: Events,
        controls_members: bool,
    ) -> None:
        from byzopt_proto.certificates import issue  # while the fork server does its own imports

        self._launch = launch
        self._bundles = bundles
        self._server = server
        self._events = events
        self._controls_members = controls_members
        self.controlled = range(
            THE_COORDINATOR, len(launch.cluster.agents) if controls_members else 0
        )
        self._host = host
        self._plugin_startup_s = start_timeout_s(launch.cluster.members.values())
        self._identities = issue(launch.cluster.members)
        self._initial_starts = 1 + len(launch.cluster.agents)
        follow(server.control.makefile("rb"), events)
        threading.Thread(target=self._follow_server, daemon=True).start()
        self._write(json.encode(_settings(launch, bundles, self._plugin_startup_s > 0)) + b"\n")
        self._start(COORDINATOR, THE_COORDINATOR, "")

    def start_agents(self, coordinator: str) -> None:
        # If a fault restarts it, the agents must find it at the same port.
        again = structs.replace(self._endpoint(coordinator, ""), restarted=True)
        write_endpoint(self._bundles / COORDINATOR, again)
        for agent in range(len(self._launch.cluster.agents)):
            self._start(member_name(agent), agent, coordinator)

    def act(self, act: Act) -> None:
        self._write(to_line(act))

    def send(self, message: ControlMessage) -> None:
        with suppress(OSError):
            self._server.control.sendall(to_line(message))

    @contextmanager
    def forwarding_ctrl_z(self) -> Iterator[None]:
        """The terminal stops only the launcher, since the members are in a session of their own."""

        def stop(*_: object) -> None:
            self._write(fork_client.SUSPEND)
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTSTP)  # returns after `fg`
            signal.signal(signal.SIGTSTP, stop)
            self._write(fork_client.CONTINUE)

        on_main_thread = threading.current_thread() is threading.main_thread()
        handles_signal = on_main_thread and signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL
        if handles_signal:
            signal.signal(signal.SIGTSTP, stop)
        try:
            yield
        finally:
            if handles_signal:
                signal.signal(signal.SIGTSTP, signal.SIG_DFL)

    def _write(self, line: bytes) -> None:
        with suppress(OSError):  # a dead fork server is reported as the coordinator's exit
            self._server.process.stdin.write(line)  # type: ignore[union-attr]

    def _start(self, name: str, index: int, coordinator: str) -> None:
        folder = self._bundles / name
        endpoint = self._endpoint(f"{self._host}:0", coordinator)
        write_bundle(folder, self._launch.cluster.members[name], endpoint)
        self._identities[name].write(folder)
        self.act(Act("start", index))

    def _endpoint(self, listen: str, coordinator: str) -> Endpoint:
        return Endpoint(
            listen=listen,
            host=self._host,
            coordinator=coordinator,
            launcher=True,
            controls_members=self._controls_members,
            controls_coordinator=True,
            startup_s=30.0 + len(self._launch.cluster.agents) + self._plugin_startup_s,
            began=self._launch.began,
        )

    def _follow_server(self) -> None:
        log = self._launch.folder / LOGS / f"{COORDINATOR}.log"
        with suppress(OSError, ValueError):
            for message in map(from_line, self._server.process.stdout or ()):
                if isinstance(message, Done) and self._initial_starts:
                    self._initial_starts -= 1  # the coordinator did not request these
                elif isinstance(message, Gone) and message.agent == THE_COORDINATOR:
                    failure = f"is gone: {message.why}; see {log}" if message.why else None
                    self._events.put(CoordinatorExit(failure))
                else:
                    self._events.put(message)
        self._events.put(CoordinatorExit(f"is gone with its parent process; see {log}"))
