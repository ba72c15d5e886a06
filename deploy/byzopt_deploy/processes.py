"""The runtime `process`: every member is a process on this machine, and listens on loopback only."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from byzopt_coordinator.barrier import ALLOWANCE_S, Barrier
from byzopt_coordinator.control import Act, Done, Gone, Line, from_line, to_line
from byzopt_coordinator.record.layout import LOGS
from byzopt_deploy.launch import Launch
from byzopt_deploy.member import ONE_THREAD, THE_COORDINATOR
from byzopt_deploy.supervision import Ended, Events, check_deployable, follow, supervise
from byzopt_model.bundle_folder import Endpoint, write_bundle
from byzopt_proto.identity import COORDINATOR, member_name

_LOOPBACK = "127.0.0.1"


def run(launch: Launch, hands: bool = True) -> None:
    """Without `hands`, agents act their outages out, as where no launcher can reach them."""
    check_deployable(launch.cluster)
    (launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
    bundles = Path(tempfile.mkdtemp(prefix="byzopt-"))
    try:
        ours, theirs = socket.socketpair()
        # Leaving this block closes the nursery's input, and waits until it has ended every member.
        with ours, theirs, _nursery(launch, bundles, theirs) as nursery:
            theirs.close()
            events = Events()
            try:
                supervise(launch, _Processes(launch, bundles, nursery, ours, events, hands), events)
            finally:
                nursery.send_signal(signal.SIGCONT)  # stopped, it would be waited for without end
    finally:
        shutil.rmtree(bundles, ignore_errors=True)


def _nursery(launch: Launch, bundles: Path, control: socket.socket) -> "subprocess.Popen[bytes]":
    out, bundle = launch.folder, launch.cluster.coordinator
    # A stopped agent costs one round's deadlines, also where the barrier would wait for longer.
    patience_s = Barrier(bundle.timing, bundle.round_trip_s, bundle.f).deadlines_s + ALLOWANCE_S
    arguments = [str(bundles), str(out.absolute()), str(control.fileno()), str(patience_s)]
    # Members find plugin modules where the launcher did.
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with (out / LOGS / f"{COORDINATOR}.log").open("ab") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "byzopt_deploy.nursery", *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            pass_fds=[control.fileno()],
            start_new_session=True,  # Ctrl-C is for the launcher, which ends the run in order
        )


class _Processes:
    def __init__(
        self,
        launch: Launch,
        bundles: Path,
        nursery: "subprocess.Popen[bytes]",
        control: socket.socket,
        events: Events,
        hands: bool,
    ) -> None:
        from byzopt_proto.certificates import issue  # while the nursery does its own imports

        self._launch, self._bundles, self._nursery = launch, bundles, nursery
        self._control, self._events, self._hands = control, events, hands
        self._identities = issue(launch.cluster.members)
        self._unasked = 1 + len(launch.cluster.agents)
        follow(control.makefile("rb"), events)
        threading.Thread(target=self._follow_nursery, args=[nursery.stdout], daemon=True).start()
        self._start(COORDINATOR, THE_COORDINATOR, "")

    def start_agents(self, coordinator: str) -> None:
        for agent in range(len(self._launch.cluster.agents)):
            self._start(member_name(agent), agent, coordinator)

    def act(self, act: Act) -> None:
        with suppress(OSError):  # a dead nursery is reported as the coordinator's end
            self._nursery.stdin.write(to_line(act))  # type: ignore[union-attr]

    def tell(self, message: Line) -> None:
        with suppress(OSError):
            self._control.sendall(to_line(message))

    def _start(self, name: str, index: int, coordinator: str) -> None:
        cluster, folder = self._launch.cluster, self._bundles / name
        endpoint = Endpoint(
            listen=f"{_LOOPBACK}:0",
            host=_LOOPBACK,
            coordinator=coordinator,
            launcher=True,
            hands=self._hands,
            startup_s=30.0 + len(cluster.agents),
            began=self._launch.began,
        )
        write_bundle(folder, cluster.members[name], endpoint)
        self._identities[name].write(folder)
        self.act(Act("start", index))

    def _follow_nursery(self, lines: Iterable[bytes]) -> None:
        log = self._launch.folder / LOGS / f"{COORDINATOR}.log"
        with suppress(OSError, ValueError):
            for message in map(from_line, lines):
                if isinstance(message, Done) and self._unasked:
                    self._unasked -= 1  # the first starts were not the coordinator's idea
                elif isinstance(message, Gone) and message.agent == THE_COORDINATOR:
                    self._events.put(
                        Ended(f"is gone: {message.why}; see {log}" if message.why else None)
                    )
                else:
                    self._events.put(message)
        self._events.put(Ended(f"is gone with its parent process; see {log}"))
