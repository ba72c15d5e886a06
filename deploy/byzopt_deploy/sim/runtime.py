"""Runs a cluster in the simulator."""

from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.folder import FolderStore
from byzopt_deploy.launch import Launch
from byzopt_deploy.sim.faults import FaultySimulation
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs import layout
from byzopt_planner.bundles import Cluster


def run(launch: Launch) -> None:
    store = FolderStore(launch.cluster.coordinator, launch.folder, launch.progress, launch.began)
    store.address = layout.SIMULATED
    simulation_of(launch.cluster, store).run(launch.interrupted)


def simulation_of(cluster: Cluster, store: Store | None = None) -> Simulation:
    if cluster.coordinator.script.unannounced:
        return FaultySimulation(cluster, store)
    return Simulation(cluster, store)
