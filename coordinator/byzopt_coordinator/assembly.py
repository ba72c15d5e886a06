"""From a bundle to its kind of run loop."""

from byzopt_coordinator.findings import Findings
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.recovering.pipeline import PipelinedLoop
from byzopt_coordinator.recovering.run_loop import RecoveringLoop
from byzopt_coordinator.run_loop import RunLoop
from byzopt_coordinator.synchronous.run_loop import SynchronousLoop
from byzopt_model.bundle import CoordinatorBundle


def assemble_loop(bundle: CoordinatorBundle, record: Record, driver: Driver) -> RunLoop:
    resumed = record.last_checkpoint()
    kind = RecoveringLoop if bundle.recovery else SynchronousLoop
    if not bundle.algorithm.synchronous:
        kind = PipelinedLoop
    return kind(bundle, resumed.findings if resumed else Findings(), record, driver)
