import pytest


@pytest.fixture(autouse=True)
def no_kubernetes(monkeypatch, tmp_path):
    """`byzopt clean` must keep away from the contributor's own cluster."""
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))


@pytest.fixture
def made(client):
    """Lists what byzopt has made in the engine during this test. Nothing may be left."""

    def labelled():
        label = {"label": "byzopt.run"}
        things = client.containers.list(all=True, filters=label, sparse=True)
        things += client.networks.list(filters=label) + client.volumes.list(filters=label)
        if client.info()["Swarm"]["ControlAvailable"]:
            things += client.services.list(filters=label) + client.secrets.list(filters=label)
        return set(things)

    before = labelled()
    yield lambda: labelled() - before
    assert not labelled() - before
