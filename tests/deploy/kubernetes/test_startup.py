"""Which obstacles to a pod's start are waited for, and for how long. The server is a mock."""

import pytest

from byzopt_deploy.kubernetes.objects import Objects
from byzopt_deploy.kubernetes.settings import read_settings
from byzopt_deploy.kubernetes.startup import Startup
from byzopt_model.errors import RunError
from tests.deploy.kubernetes.mock_cluster import pod

RUNNING = {"running": {}}
NO_NODE = "0/1 nodes are available: 1 Insufficient cpu. preemption: 0/1 nodes are available: 1 "
TOO_LARGE = NO_NODE + "Preemption is not helpful for scheduling."
FULL = NO_NODE + "No preemption victims found for incoming pod."
QUOTA = (
    "exceeded quota: q, requested: cpu=500m,pods=1, used: cpu={0},pods=9, limited: cpu={0},pods=9"
)


def event(name, reason, message):
    return {"involvedObject": {"name": name}, "reason": reason, "message": message}


def unschedulable(message, *reasons):
    pending = pod("agent-0", "Pending")
    pending["status"]["conditions"] = [{"reason": "Unschedulable", "message": message}]
    events = [event(pending["metadata"]["name"], reason, "") for reason in reasons]
    return {"pods": [pending], "events": events}


def waiting(reason, message="", container="byzopt", **options):
    states = {
        "byzopt": {"waiting": {}},
        container: {"waiting": {"reason": reason, "message": message}},
    }
    return {"pods": [pod("agent-0", "Pending", a_proxy=RUNNING, **states, **options)]}


def refused(message):
    return {"events": [event("byzopt-test-agent-0", "FailedCreate", f"forbidden: {message}")]}


@pytest.fixture
def await_agent(cluster, namespace, launch, clock, six_members, monkeypatch):
    monkeypatch.setenv("BYZOPT_WAIT_S", "40")

    def await_agent(state):
        for plural, resources in state.items():
            for resource in resources:
                cluster.add(plural, resource)
        objects = Objects(six_members, "byzopt-test", "byzopt:1", "Never", read_settings())
        return Startup(namespace, objects, launch, ["agent-0"], clock).await_pods()

    return await_agent


@pytest.mark.parametrize(
    ("state", "wait_s", "phrase"),
    [
        (unschedulable(FULL), 40, "BYZOPT_REQUESTS"),
        (unschedulable(TOO_LARGE, "TriggeredScaleUp"), 40, "Insufficient cpu"),
        (unschedulable(TOO_LARGE, "Nominated"), 40, "Insufficient cpu"),
        (unschedulable(TOO_LARGE, "NotTriggerScaleUp"), 4, "tolerations"),
        (waiting("ErrImagePull", "pull QPS exceeded"), 40, "QPS"),
        (waiting("ImagePullBackOff", "429 Too Many Requests"), 40, "BYZOPT_WAIT_S"),
        (waiting("ErrImagePull", "lookup r.test: no such host"), 4, "BYZOPT_REGISTRY"),
        (waiting("ErrImagePull", "r.test/a:1: not found"), 0, "BYZOPT_IMAGE"),
        (waiting("ErrImagePull", "401 Unauthorized"), 0, "BYZOPT_REGISTRY"),
        (waiting("ErrImageNeverPull"), 0, "BYZOPT_REGISTRY"),
        (waiting("InvalidImageName", container="mesh"), 0, "container mesh: InvalidImageName"),
        (waiting("CreateContainerConfigError", "image will run as root"), 0, "as root"),
        (waiting("CreateContainerConfigError", "secret cache: timed out"), 40, "secret cache"),
        (refused(QUOTA.format(3)), 40, "Free or raise"),
        (refused(QUOTA.format("2999m")), 0, "too small for the run's 6 pods"),
        (refused("failed quota: q: must specify limits.cpu"), 0, "resources with BYZOPT_POD_PATCH"),
        (refused("unable to validate against any security context constraint"), 0, "user ids"),
        (refused("error looking up service account default/default"), 4, "service account"),
        (refused('failed calling webhook "w": connection refused'), 40, "webhook"),
        (refused('admission webhook "w" denied the request: no timeout'), 0, "administrator"),
    ],
)
def test_an_obstacle_is_waited_for_as_long_as_it_may_pass(
    state, wait_s, phrase, await_agent, clock
):
    with pytest.raises(RunError, match=phrase):
        await_agent(state)

    assert wait_s <= clock.time < wait_s + 3


def test_by_default_an_autoscaler_gets_minutes_with_progress(
    await_agent, cluster, clock, launch, monkeypatch
):
    monkeypatch.delenv("BYZOPT_WAIT_S")

    def become(later):
        return lambda: cluster.objects["pods"][0].update(status=later["status"])

    clock.at(200, become(waiting("ErrImagePull", "pull QPS exceeded")["pods"][0]))
    clock.at(240, become(pod("agent-0", byzopt=RUNNING)))

    assert len(await_agent(unschedulable(TOO_LARGE, "TriggeredScaleUp"))) == 1
    assert "agent-0 (0 s of 600 s): Unschedulable" in launch.shown[0]
    assert "QPS" in launch.shown[-1] and 12 <= len(launch.shown) <= 17


def test_a_slow_start_shows_the_last_event_and_ends(await_agent, launch):
    state = waiting("ContainerCreating")
    state["events"] = [event("byzopt-test-agent-0-abcde", "FailedMount", "no volume")]

    with pytest.raises(RunError, match=r"no pod started for agent-0 .*: FailedMount: no volume"):
        await_agent(state)

    assert "FailedMount" in launch.shown[0]


def test_a_running_sidecar_is_not_the_member_and_ctrl_c_ends_the_wait(await_agent, clock, launch):
    clock.at(30, launch.interrupted.set)

    assert await_agent({"pods": [pod("agent-0", a_proxy=RUNNING, byzopt={"waiting": {}})]}) == []
    assert clock.time < 30.5
