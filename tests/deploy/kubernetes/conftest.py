import os
import shutil

import pytest

from tests.deploy.kubernetes.kubectl import get, name_of
from tests.scenarios import skip_or_fail_without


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
