import os
import shutil

import pytest

from tests.deploy.kubernetes.kubectl import found, name_of
from tests.scenarios import lacking


@pytest.fixture
def made():
    """Lists what byzopt has made in the namespace during this test. Nothing may be left."""
    if not (os.environ.get("KUBECONFIG") and shutil.which("kubectl")):
        lacking("kubectl, and a cluster named in KUBECONFIG")

    def labelled():
        things = found("jobs,pods,secrets,services,networkpolicies,persistentvolumeclaims")
        return {(each["kind"], name_of(each)) for each in things}

    before = labelled()
    yield lambda: labelled() - before
    assert not labelled() - before
