import pytest


@pytest.fixture(autouse=True)
def no_kubernetes(monkeypatch, tmp_path):
    """`byzopt clean` must not touch the contributor's own cluster."""
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))


@pytest.fixture
def created(client):
    """Lists what byzopt has created in the engine during this test. Nothing may be left."""

    def labelled():
        label = {"label": "byzopt.run"}
        resources = client.containers.list(all=True, filters=label, sparse=True)
        resources += client.networks.list(filters=label) + client.volumes.list(filters=label)
        if client.info()["Swarm"]["ControlAvailable"]:
            resources += client.services.list(filters=label) + client.secrets.list(filters=label)
        return set(resources)

    before = labelled()
    yield lambda: labelled() - before
    assert not labelled() - before
