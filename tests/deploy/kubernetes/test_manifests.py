"""What `prepare --kubernetes` writes. No cluster is needed."""

import base64
import io
import itertools
import tarfile

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import latest_version

from byzopt_deploy.kubernetes.manifests import write_manifests
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import cli, coded, write

EDGES = {(a, b) for a in range(6) for b in range(6) if (b - a) % 6 in (1, 2, 3, 4)}
"""Directed: nobody sends to the agent just before it."""

MEMBERS = ["coordinator", *(f"agent-{agent}" for agent in range(6))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("manifests")
    scenario = coded(graph={"edges": sorted(map(list, EDGES))})
    flags = ("--kubernetes", "--image", "example.test/byzopt:1", "--out", home / "out")
    done = cli("prepare", write(scenario, home / "ring.toml"), *flags)
    assert done.returncode == 0, done.stderr
    (home / "printed").write_text(done.stdout)
    return home / "out"


@pytest.fixture(scope="module")
def resources(folder):
    files = sorted(folder.rglob("*.yaml"))
    return [resource for file in files for resource in yaml.safe_load_all(file.read_text())]


def by_member(resources, kind):
    of_kind = (each for each in resources if each["kind"] == kind)
    return {each["metadata"]["labels"]["byzopt.member"]: each for each in of_kind}


def test_every_kind_of_object_fits_the_current_schema(resources):
    others = set(MEMBERS[2:])  # their objects have the same shape as agent 0's
    kinds = set()
    for resource in resources:
        if resource["metadata"]["labels"]["byzopt.member"] not in others:
            kubernetes_validate.validate(resource, latest_version(), strict=True)
            kinds.add(resource["kind"])

    assert kinds == {"Job", "NetworkPolicy", "PersistentVolumeClaim", "Pod", "Secret", "Service"}


def test_each_pod_gets_its_own_key_and_nothing_else(resources, folder):
    secrets = {each["metadata"]["name"]: each for each in resources if each["kind"] == "Secret"}
    keys = set()
    for job in by_member(resources, "Job").values():
        pod = job["spec"]["template"]["spec"]
        (mounted,) = (each["projected"] for each in pod["volumes"] if "projected" in each)
        (source,) = mounted["sources"]
        (data,) = secrets.pop(source["secret"]["name"])["data"].values()
        with tarfile.open(fileobj=io.BytesIO(base64.b64decode(data))) as bundle:
            keys.add(bundle.extractfile("key.pem").read())
        assert pod["automountServiceAccountToken"] is False
        assert pod["containers"][0]["resources"]["requests"].keys() == {"cpu", "memory"}
        assert pod["topologySpreadConstraints"][0]["topologyKey"] == "kubernetes.io/hostname"

    assert (len(keys), secrets) == (len(MEMBERS), {})
    assert folder.stat().st_mode & 0o077 == 0


def test_the_members_container_is_named_wherever_a_sidecar_could_be_meant(resources, folder):
    printed = (folder.parent / "printed").read_text()
    assert "kubectl logs --follow --container=byzopt" in printed
    assert "kubectl cp --container=byzopt" in printed
    for job in by_member(resources, "Job").values():
        annotations = job["spec"]["template"]["metadata"]["annotations"]
        assert annotations["kubectl.kubernetes.io/default-container"] == "byzopt"
        assert (
            job["spec"]["podFailurePolicy"]["rules"][1]["onExitCodes"]["containerName"] == "byzopt"
        )


def test_autoscalers_may_evict_only_the_pod_that_never_ends(resources):
    protection = {
        "karpenter.sh/do-not-disrupt": "true",
        "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
    }
    for job in by_member(resources, "Job").values():
        assert protection.items() <= job["spec"]["template"]["metadata"]["annotations"].items()
    assert protection.keys().isdisjoint(
        by_member(resources, "Pod")["fetch"]["metadata"]["annotations"]
    )


def test_agents_may_reach_dns_on_openshift_too(resources):
    *_, dns = by_member(resources, "NetworkPolicy")["agent-0"]["spec"]["egress"]

    ports = {(each["port"], each["protocol"]) for each in dns["ports"]}
    assert ports == set(itertools.product((53, 5353), ("UDP", "TCP")))


def selects(selector, labels):
    expressions = selector.get("matchExpressions", [])
    assert {each["operator"] for each in expressions} <= {"In"}
    return selector["matchLabels"].items() <= labels.items() and all(
        labels.get(each["key"]) in each["values"] for each in expressions
    )


def test_the_network_policies_admit_only_the_edges_and_the_barrier(resources):
    jobs = by_member(resources, "Job")
    policies = by_member(resources, "NetworkPolicy").values()
    pods = {member: job["spec"]["template"]["metadata"]["labels"] for member, job in jobs.items()}
    pods["of another run"] = pods["agent-0"] | {"byzopt.run": "another"}

    def admitted(own, direction, side, other):
        """As Kubernetes defines it: a rule without peers admits all, and so does no policy."""
        specs = [
            each["spec"] for each in policies if direction.title() in each["spec"]["policyTypes"]
        ]
        specs = [spec for spec in specs if selects(spec["podSelector"], pods[own])]
        return not specs or any(
            not rule.get(side)
            or any(selects(peer["podSelector"], pods[other]) for peer in rule[side])
            for spec in specs
            for rule in spec[direction]
            if any(port["port"] == 7400 for port in rule["ports"])
        )

    expected = {(f"agent-{a}", f"agent-{b}") for a, b in EDGES}
    expected |= {(agent, "coordinator") for agent in MEMBERS[1:]}
    pairs = list(itertools.permutations(pods, 2))
    assert {(a, b) for a, b in pairs if a in MEMBERS and admitted(a, "egress", "to", b)} == expected
    assert {
        (a, b) for a, b in pairs if b in MEMBERS and admitted(b, "ingress", "from", a)
    } == expected


def test_a_bundle_that_is_too_large_is_refused_by_name(tmp_path, monkeypatch):
    small = limits.KUBERNETES_BUNDLE_BYTES._replace(most=100)
    monkeypatch.setattr(limits, "KUBERNETES_BUNDLE_BYTES", small)

    with pytest.raises(ScenarioError, match=r"coordinator.*bundle on Kubernetes"):
        write_manifests(build_cluster(make_plan(coded())), {}, "byzopt:1", tmp_path / "out")

    assert not (tmp_path / "out").exists()
