"""The launcher's side: every member is a process on this machine, and listens on loopback only."""

import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from msgspec import json

from byzopt_coordinator.barrier import ALLOWANCE_S, Barrier
from byzopt_coordinator.control import Act, Done, Gone, Line, from_line, to_line
from byzopt_coordinator.record.layout import LOGS
from byzopt_deploy.launch import Launch
from byzopt_deploy.local import standby
from byzopt_deploy.member import THE_COORDINATOR
from byzopt_deploy.supervision import Ended, Events, check_deployable, follow, supervise
from byzopt_model.bundle_folder import Endpoint, write_bundle
from byzopt_proto.identity import COORDINATOR, member_name

_LOOPBACK = "127.0.0.1"


def run(launch: Launch, hands: bool = True) -> None:
    """Without `hands`, agents act their outages out, as where no launcher can reach them."""
    check_deployable(launch.cluster)
    (launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix="byzopt-", ignore_cleanup_errors=True) as bundles,
        standby.nursery() as nursery,
    ):
        events = Events()
        supervise(launch, _Processes(launch, Path(bundles), nursery, events, hands), events)


def _brief(launch: Launch, bundles: Path) -> standby.Brief:
    bundle = launch.cluster.coordinator
    # A stopped agent costs one round's deadlines, also where the barrier would wait for longer.
    patience_s = Barrier(bundle.timing, bundle.round_trip_s, bundle.f).deadlines_s + ALLOWANCE_S
    return standby.Brief(bytes(bundles), bytes(launch.folder.absolute()), patience_s)


class _Processes:
    def __init__(
        self, launch: Launch, bundles: Path, nursery: standby.Started, events: Events, hands: bool
    ) -> None:
        from byzopt_proto.certificates import issue  # while the nursery does its own imports

        self._launch, self._bundles, self._nursery = launch, bundles, nursery
        self._events, self._hands = events, hands
        self._identities = issue(launch.cluster.members)
        self._unasked = 1 + len(launch.cluster.agents)
        follow(nursery.control.makefile("rb"), events)
        threading.Thread(target=self._follow_nursery, daemon=True).start()
        self._write(json.encode(_brief(launch, bundles)) + b"\n")
        self._start(COORDINATOR, THE_COORDINATOR, "")

    def start_agents(self, coordinator: str) -> None:
        for agent in range(len(self._launch.cluster.agents)):
            self._start(member_name(agent), agent, coordinator)

    def act(self, act: Act) -> None:
        self._write(to_line(act))

    def tell(self, message: Line) -> None:
        with suppress(OSError):
            self._nursery.control.sendall(to_line(message))

    def _write(self, line: bytes) -> None:
        with suppress(OSError):  # a dead nursery is reported as the coordinator's end
            self._nursery.process.stdin.write(line)  # type: ignore[union-attr]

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

    def _follow_nursery(self) -> None:
        log = self._launch.folder / LOGS / f"{COORDINATOR}.log"
        with suppress(OSError, ValueError):
            for message in map(from_line, self._nursery.process.stdout or ()):
                if isinstance(message, Done) and self._unasked:
                    self._unasked -= 1  # the first starts were not the coordinator's idea
                elif isinstance(message, Gone) and message.agent == THE_COORDINATOR:
                    self._events.put(
                        Ended(f"is gone: {message.why}; see {log}" if message.why else None)
                    )
                else:
                    self._events.put(message)
        self._events.put(Ended(f"is gone with its parent process; see {log}"))
