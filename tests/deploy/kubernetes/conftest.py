import os
import shutil
import threading
from types import SimpleNamespace

import pytest

from byzopt_deploy.containers.image import push_image
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.retries import Retries
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.deploy.kubernetes.kubectl import get, name_of
from tests.deploy.kubernetes.mock_cluster import MockCluster, VirtualTime
from tests.scenarios import coded, skip_or_fail_without


@pytest.fixture
def created():
    """Lists what byzopt has created in the namespace during this test. Nothing may be left."""
    if not (os.environ.get("KUBECONFIG") and shutil.which("kubectl")):
        skip_or_fail_without("kubectl, and a cluster named in KUBECONFIG")

    def labelled():
        resources = get("jobs,pods,secrets,services,networkpolicies,persistentvolumeclaims")
        return {(each["kind"], name_of(each)) for each in resources}

    before = labelled()
    yield lambda: labelled() - before
    assert not labelled() - before


@pytest.fixture
def pullable(created, request):
    """The name of an image that the nodes can pull."""
    if given := os.environ.get("BYZOPT_IMAGE"):
        return given
    client, image = map(request.getfixturevalue, ("client", "image"))
    quiet = SimpleNamespace(status=print, interrupted=threading.Event())
    registry = os.environ.get("BYZOPT_REGISTRY")
    return push_image(client, quiet, image, registry) if registry else image


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A mock API server, which KUBECONFIG names."""
    with MockCluster() as server:
        server.write_kubeconfig(tmp_path / "kubeconfig")
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield server


@pytest.fixture(scope="module")
def six_members():
    return build_cluster(make_plan(coded()))


@pytest.fixture
def clock():
    return VirtualTime()


@pytest.fixture
def launch():
    """The parts of a `Launch` that face the user. `shown` collects the status lines."""
    shown = []
    return SimpleNamespace(shown=shown, status=shown.append, interrupted=threading.Event())


@pytest.fixture
def namespace(cluster, launch, clock):
    """That of the mock server, which has answered once."""
    connected = Namespace(retries=Retries(launch.interrupted, launch.status, clock))
    connected.find("Job")
    cluster.requests.clear()
    return connected
