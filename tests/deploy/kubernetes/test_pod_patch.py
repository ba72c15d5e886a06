"""The settings that shape the pods, as `prepare --kubernetes` applies them."""

import json
import re
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from kubernetes.client import V1Container, V1PodSecurityContext, V1PodSpec, V1SecurityContext
from kubernetes_validate.utils import latest_version

from byzopt_deploy.kubernetes import manifests
from byzopt_deploy.kubernetes.images import stale_warnings
from byzopt_deploy.kubernetes.pod_patch import read_patch
from byzopt_model.errors import ScenarioError
from tests.deploy.kubernetes.manual import patch_in_the_manual


@pytest.fixture
def prepare(six_members, tmp_path, monkeypatch):
    """Returns the coordinator's, an agent's and the fetching pod, and the commands."""

    def prepare(patch=None, image="r.test/byzopt:1", source=b""):
        monkeypatch.setattr(manifests, "full_context", lambda _: {"Dockerfile": source})
        if patch:
            (tmp_path / "pod.yaml").write_text(patch)
            monkeypatch.setenv("BYZOPT_POD_PATCH", str(tmp_path / "pod.yaml"))
        commands = manifests.write_manifests(six_members, {}, image, tmp_path / "out")
        pods = []
        for name in ("coordinator", "agent-0", "fetch/pod"):
            *_, last = yaml.safe_load_all(Path(tmp_path, f"out/{name}.yaml").read_text())
            pods.append(last["spec"].get("template", last))
        return pods, commands

    return prepare


def test_the_patch_in_the_manual_changes_every_pod_and_keeps_the_rest(prepare):
    pods, _ = prepare(patch_in_the_manual())

    for pod in pods:
        (container,) = pod["spec"]["containers"]
        assert container["resources"] == {
            "requests": {"cpu": "100m", "memory": "256Mi"},
            "limits": {"cpu": 1, "memory": "1Gi"},
        }
        assert container["command"] and pod["metadata"]["labels"]["byzopt.member"]
        assert pod["spec"]["tolerations"][0]["key"] == "dedicated"
        assert pod["spec"]["securityContext"].keys() == {"runAsNonRoot", "seccompProfile"}
    kubernetes_validate.validate(pods[-1], latest_version(), strict=True)


def test_lists_are_merged_by_name_and_members_inherit_the_log_format(prepare, monkeypatch):
    monkeypatch.setenv("BYZOPT_LOG", "json")
    member = {"name": "byzopt", "env": [{"name": "A", "value": "b"}]}
    spec = {
        "containers": [{"name": "proxy", "image": "proxy"}, member],
        "volumes": [{"name": "tmp", "emptyDir": {"sizeLimit": "1Gi"}}],
    }
    metadata = {"annotations": {"karpenter.sh/do-not-disrupt": None}}

    (_, pod, _), _ = prepare(json.dumps({"metadata": metadata, "spec": spec}, indent="\t"))

    own, proxy = pod["spec"]["containers"]
    variables = {each["name"]: each["value"] for each in own["env"]}
    assert variables == {"BYZOPT_LOG": "json", "BYZOPT_OWN_IMAGE": own["image"], "A": "b"}
    assert proxy == spec["containers"][0]
    assert [each["name"] for each in pod["spec"]["volumes"]] == ["secrets", "bundle", "tmp"]
    assert pod["spec"]["volumes"][2]["emptyDir"] == {"sizeLimit": "1Gi"}
    assert "karpenter.sh/do-not-disrupt" not in pod["metadata"]["annotations"]


@pytest.mark.parametrize(
    ("image", "can_move"),
    [
        ("r.test/byzopt:1", True),
        ("r.test:5000/byzopt", True),
        ("r.test/byzopt:{hash}", False),
        ("r.test/byzopt@sha256:" + "0" * 64, False),
    ],
)
def test_a_tag_that_can_move_gets_a_warning_and_may_still_be_loaded_by_hand(
    image, can_move, prepare
):
    pods, _ = prepare(image=image)

    assert bool(stale_warnings(image)) == can_move
    assert {pod["spec"]["containers"][0]["imagePullPolicy"] for pod in pods} == {"IfNotPresent"}


def test_a_hashed_tag_changes_with_the_content(prepare):
    images = []
    for source in (b"a", b"a", b"b"):
        pods, commands = prepare(image="r.test/byzopt:{hash}", source=source)
        images.append(pods[0]["spec"]["containers"][0]["image"])
        assert commands["build"][1] == f"docker push {images[-1]}"

    assert images[0] == images[1] != images[2]


def test_an_invalid_timeout_is_refused(prepare, monkeypatch):
    monkeypatch.setenv("BYZOPT_WAIT_S", "10m")

    with pytest.raises(ScenarioError, match="BYZOPT_WAIT_S: '10m' is not a valid timeout"):
        prepare()


ALIAS_BOMB = "spec:\n  a0: &a0 [x]\n" + "".join(
    f"  a{level + 1}: &a{level + 1} [{f'*a{level},' * 10}]\n" for level in range(9)
)


@pytest.mark.parametrize(
    ("text", "place", "phrase"),
    [
        ("# nothing", "", "empty"),
        ("spec:\n\ttolerations: []", "line 2", "indent with spaces"),
        ("spec: {a: 2026-13-45}", "", "not valid YAML"),
        ("spec: {}\n---\nspec: {}", "", "2 documents"),
        ("spec: {}\nspec: {}", "line 2", "repeated"),
        ("- {op: add, path: /spec}", "", "not a mapping"),
        ("kind: Job", "kind", "patches a Job"),
        ("spec: {template: {}}", "spec.template", "part of a Pod"),
        ("spec:\ntolerations: []", "tolerations", "belongs under `spec`"),
        ("spec:", "spec", "would remove it"),
        ("spec: {tolerationz: []}", "spec.tolerationz", "Did you mean 'tolerations'?"),
        ("spec: {tolerations: {key: a}}", "spec.tolerations", "not a list"),
        ("spec: {nodeSelector: {spot: true}}", "spec.nodeSelector.spot", "in quotes"),
        ("spec: {securityContext: {runAsUser: none}}", "spec.securityContext.runAsUser", "null"),
        ("spec: {hostname: 2026-01-01}", "spec.hostname", "in quotes"),
        ("spec: {containers: [{resources: {}}]}", "spec.containers[0]", "name is missing"),
        ("spec: {containers: [{name: main}]}", "spec.containers[0].name", "'byzopt'"),
        ("spec: {containers: [{name: byzopt, image: a}]}", "spec.containers[0].image", "--image"),
        (
            "spec: {containers: [{name: byzopt, resources: {limits: {memory: 1GB}}}]}",
            "spec.containers[0].resources.limits.memory",
            "1GB is not a quantity",
        ),
        ("spec: {volumes: [{$patch: replace}]}", "spec.volumes[0].$patch", "not supported"),
        ("spec: {restartPolicy: Always}", "spec.restartPolicy", "must set this itself"),
        ("metadata: {name: a}", "metadata.name", "unknown key"),
        ("metadata: {labels: {byzopt.run: a}}", "metadata.labels.byzopt.run", "must set this"),
        ("spec: &loop {a: *loop}", "", "nested too deeply"),
        pytest.param(ALIAS_BOMB, "", "fewer aliases", id="aliases"),
    ],
)
def test_a_bad_patch_is_refused_with_file_place_cause_and_remedy(text, place, phrase, tmp_path):
    file = tmp_path / "pod.yaml"
    file.write_text(text)

    with pytest.raises(ScenarioError, match=re.escape(phrase)) as raised:
        read_patch(file)

    error = raised.value
    assert (error.file, error.place) == (file, place)
    assert error.remedy and "\n" not in str(error)


def test_no_real_field_is_taken_for_a_typo(tmp_path):
    def fields(model, **given):
        return dict.fromkeys(model.attribute_map.values()) | given

    security = fields(V1SecurityContext)
    container = fields(V1Container, name="a", image="a", securityContext=security)
    spec = fields(V1PodSpec, containers=[container], volumes=[])
    spec["securityContext"] = fields(V1PodSecurityContext)
    del spec["restartPolicy"]
    (tmp_path / "pod.json").write_text(json.dumps({"spec": spec}))

    assert read_patch(tmp_path / "pod.json").changes == {"spec": spec}
