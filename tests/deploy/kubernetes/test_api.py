"""Calls to an API server that is busy, unreliable or distrustful. The server is a mock."""

import io
import itertools
import tarfile

import pytest

from byzopt_deploy.containers.archives import archive
from byzopt_deploy.kubernetes import coordinator_pod
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.coordinator_pod import CoordinatorPod
from byzopt_deploy.kubernetes.retries import Clock, CutShortError, Retries
from byzopt_model.errors import RunError
from tests.deploy.authority import serve_tls, verify_as_python_3_13, write_certificates
from tests.deploy.kubernetes.mock_cluster import (
    cannot_dial,
    cut_body,
    cut_stream,
    drop,
    hang,
    lose_answer,
    refuse,
)

SECRET = {"kind": "Secret", "metadata": {"name": "a"}}
CONFLICT = refuse(409, 'Operation cannot be fulfilled on resourcequotas "q"', "Conflict")
NO_LEADER = refuse(500, "etcdserver: leader changed")


def full_quota(limit):
    amounts = f"requested: secrets=1, used: secrets={limit}, limited: secrets={limit}"
    return refuse(403, f'secrets "a" is forbidden: exceeded quota: q, {amounts}')


def output_of(namespace, *command):
    return b"".join(CoordinatorPod(namespace, "p", None).output_of(list(command)))


CALLS = {
    "create": (lambda namespace: namespace.create(SECRET), None),
    "list": (lambda namespace: namespace.find("Pod"), []),
    "delete": (lambda namespace: namespace.delete("Job", "a=b"), None),
    "log": (lambda namespace: namespace.log("p"), b"a line"),
    "exec": (lambda namespace: output_of(namespace, "echo", "a line"), b"a line\n"),
}


@pytest.mark.parametrize("verb", CALLS)
def test_every_call_survives_every_transient_failure(verb, cluster, namespace, launch):
    gateway = [lambda call: call.answer(502, "<html>"), refuse(503), refuse(504)]
    faults = [CONFLICT, refuse(429, Retry_After="soon"), NO_LEADER, *gateway, drop, cut_body]
    if verb == "exec":
        faults[-1] = cannot_dial("error dialing backend: EOF")
    cluster.faults[verb] = list(faults)
    call, expected = CALLS[verb]

    assert call(namespace) == expected
    assert cluster.count(verb) == len(faults) + 1
    assert "retrying" in launch.shown[0] and "resourcequotas" in launch.shown[0]


@pytest.mark.parametrize("verb", CALLS)
def test_every_call_obeys_retry_after(verb, cluster, namespace, clock):
    cluster.faults[verb] = [refuse(429, Retry_After=7)]

    CALLS[verb][0](namespace)

    assert clock.time == pytest.approx(7)


@pytest.mark.parametrize("verb", CALLS)
def test_a_missing_permission_is_not_retried(verb, cluster, namespace):
    cluster.faults[verb] = [refuse(403, "it is forbidden")]

    with pytest.raises(RunError, match=r"it is forbidden. Ask for the permissions"):
        CALLS[verb][0](namespace)


def test_retries_back_off_and_end_with_the_servers_message(cluster, namespace, clock):
    cluster.faults["list"] = [NO_LEADER] * 100

    with pytest.raises(RunError, match=r"leader changed\. Gave up after 1\d\d s"):
        namespace.find("Pod")

    assert 110 <= clock.time <= 120 and cluster.count("list") < 30


def test_a_cluster_that_has_never_answered_is_not_waited_for(cluster, clock):
    cluster.faults["list"] = [drop] * 100

    with pytest.raises(RunError, match="does not answer"):
        Namespace(retries=Retries(clock=clock)).find("Pod")

    assert clock.time <= 2


@pytest.mark.parametrize("then", [[], [full_quota(1)] * 100], ids=["exists", "fills the quota"])
def test_a_create_whose_answer_was_lost_has_succeeded(then, cluster, namespace):
    cluster.faults["create"] = [lose_answer, *then]

    namespace.create(SECRET)

    assert (len(cluster.objects["secrets"]), cluster.count("create")) == (1, 2)


def test_an_object_that_existed_before_is_not_adopted(namespace):
    namespace.create(SECRET)

    with pytest.raises(RunError, match="already exists"):
        namespace.create(SECRET)


def test_a_full_quota_is_waited_for_unless_the_run_can_never_fit(cluster, namespace, clock):
    cluster.faults["create"] = [refuse(403, "status unknown for quota: q"), *[full_quota(5)] * 30]
    namespace.create(SECRET, copies=5, quota_timeout_s=600)
    assert clock.time > 120 and cluster.objects["secrets"]

    cluster.faults["create"] = [full_quota(5)]
    with pytest.raises(RunError, match=r"secrets=5. Free or raise the namespace's quota"):
        namespace.create(SECRET, copies=6, quota_timeout_s=600)


def test_ctrl_c_ends_a_backoff_and_leaves_time_to_clean_up(cluster, namespace, clock, launch):
    cluster.faults["create"] = [refuse(429, Retry_After=100)]
    cluster.faults["delete"] = [NO_LEADER] * 2
    clock.at(1, launch.interrupted.set)

    with pytest.raises(CutShortError):
        namespace.create(SECRET)
    assert clock.time < 1.2

    namespace.delete("Secret", "a=b")
    assert cluster.count("delete") == 3


def test_ctrl_c_abandons_a_server_that_hangs(cluster, launch):
    ticks = itertools.count(step=11)
    namespace = Namespace(retries=Retries(launch.interrupted, clock=Clock(lambda: next(ticks))))
    cluster.faults["list"] = [lambda call: (launch.interrupted.set(), hang(call))]

    with pytest.raises(CutShortError):
        namespace.find("Pod")
    with pytest.raises(CutShortError):
        namespace.delete("Pod", "a=b")

    assert cluster.count("delete") == 0


def test_a_handshake_that_hangs_is_retried(cluster, namespace, clock):
    cluster.faults["exec"] = [lambda call: (clock.sleep(61), hang(call))]

    assert output_of(namespace, "echo") == b"\n"
    assert cluster.count("exec") == 2


def test_a_command_runs_once_although_its_handshake_was_lost(cluster, namespace, tmp_path):
    cluster.faults["exec"] = [lose_answer]

    output_of(namespace, "sh", "-c", f"echo ran >> {tmp_path}/runs")

    assert ((tmp_path / "runs").read_text(), cluster.count("exec")) == ("ran\n", 2)


@pytest.mark.parametrize(
    "fault", [refuse(500, "container not found"), cannot_dial("container not found")]
)
def test_a_container_that_is_gone_is_not_waited_for(fault, cluster, namespace):
    cluster.faults["exec"] = [fault]

    with pytest.raises(RunError, match="container not found"):
        output_of(namespace, "echo")


def test_a_transfer_that_breaks_is_repeated(cluster, namespace, tmp_path):
    pod = CoordinatorPod(namespace, "p", None)
    folder = tmp_path / "results"
    folder.mkdir()

    cluster.faults["exec"] = [lambda call: (call.upgrade(), call.send(b"\x01\n"))]
    pod.put(folder, archive({"checkpoint": b"state"}))
    cluster.faults["exec"] = [cut_stream]
    packed = b"".join(pod.get(folder))

    with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        assert tar.extractfile("./checkpoint").read() == b"state"
    assert cluster.count("exec") == 4


def test_an_idle_command_keeps_its_connection_alive(cluster, namespace, monkeypatch):
    monkeypatch.setattr(coordinator_pod, "_PING_S", 0.01)
    pod = CoordinatorPod(namespace, "p", None)
    pod.output_of(["cat"])

    assert cluster.pinged.wait(30)
    pod._commands[0].abort()


@pytest.mark.parametrize("faults", [[], [refuse(401, "Unauthorized")]], ids=["anonymous", "401"])
def test_a_failed_login_plugin_is_named(faults, cluster, tmp_path):
    script = "echo the session has expired >&2; exit 1"
    plugin = {
        "apiVersion": "client.authentication.k8s.io/v1",
        "command": "sh",
        "args": ["-c", script],
    }
    cluster.write_kubeconfig(tmp_path / "kubeconfig", {"exec": plugin})
    cluster.faults["list"] = list(faults)

    with pytest.raises(RunError, match=r"login plugin failed \(.*returned 1.*\)\. Log in again"):
        Namespace().find("Job")


def test_an_anonymous_user_is_told_to_log_in(cluster, tmp_path):
    cluster.write_kubeconfig(tmp_path / "kubeconfig", {"token": "unknown"})

    with pytest.raises(RunError, match=r"system:anonymous.*You are not logged in"):
        Namespace().find("Job")


@pytest.mark.parametrize(
    ("authority", "message"),
    [
        ("ca.pem", r"key usage extension\): Python 3.13"),
        ("other/ca.pem", r"rejected \(.*\)\. Check your context's authority"),
    ],
)
def test_a_rejected_certificate_is_explained_at_once(
    authority, message, cluster, clock, tmp_path, monkeypatch
):
    (tmp_path / "other").mkdir()
    write_certificates(tmp_path / "other")
    serve_tls(cluster, tmp_path)
    cluster.write_kubeconfig(tmp_path / "kubeconfig", authority=tmp_path / authority)
    verify_as_python_3_13(monkeypatch)

    with pytest.raises(RunError, match=message):
        Namespace(retries=Retries(clock=clock)).find("Job")

    assert clock.time == 0
