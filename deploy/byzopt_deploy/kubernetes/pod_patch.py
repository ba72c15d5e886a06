"""The user's changes to every pod: part of a Pod, merged in as `kubectl patch` would.

`prepare` has neither a cluster nor its schema, so only common fields are checked here. The server
checks the rest.
"""

import difflib
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from byzopt_deploy.containers.labels import MEMBER, RUN
from byzopt_formats.readers.text import errors_in_file, read_text
from byzopt_model.errors import ScenarioError, nearest, printable

CONTAINER = "byzopt"
"""The member's container. A pod may have others, so every call names it."""

_MERGE_KEYS = {
    "containers": "name",
    "initContainers": "name",
    "env": "name",
    "volumes": "name",
    "imagePullSecrets": "name",
    "volumeMounts": "mountPath",
    "topologySpreadConstraints": "topologyKey",
}
"""The lists whose entries are merged, and the key that identifies one. Other lists are replaced."""

_ANY_KEY = "*"
_STRINGS = {_ANY_KEY: str}
_QUANTITY = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+|[numkMGTPE]|[KMGTPE]i)?", re.ASCII)
_QUANTITIES = {_ANY_KEY: _QUANTITY}
_IDS = {"runAsUser": int, "runAsGroup": int}
_CONTAINER_SHAPE = {
    "name": str,
    "image": str,
    "imagePullPolicy": str,
    "env": [{"name": str, "value": str}],
    "resources": {"limits": _QUANTITIES, "requests": _QUANTITIES},
    "securityContext": _IDS,
    "volumeMounts": [{"name": str, "mountPath": str}],
}
_SPEC_SHAPE = {
    "containers": [_CONTAINER_SHAPE],
    "initContainers": [_CONTAINER_SHAPE],
    "affinity": {},
    "imagePullSecrets": [{"name": str}],
    "nodeSelector": _STRINGS,
    "priorityClassName": str,
    "securityContext": _IDS | {"fsGroup": int},
    "tolerations": [{"key": str, "operator": str, "value": str, "effect": str}],
    "topologySpreadConstraints": [{}],
    "volumes": [{"name": str}],
}
_METADATA_SHAPE = {"labels": _STRINGS, "annotations": _STRINGS}
_SHAPE = {"apiVersion": str, "kind": str, "metadata": _METADATA_SHAPE, "spec": _SPEC_SHAPE}
"""A type, `_QUANTITY`, a list of one shape, or the shapes of some of a mapping's keys."""

_NOUNS = {dict: "a mapping of keys", list: "a list", str: "a string", int: "a whole number"}
_TYPO_SIMILARITY = 0.85

_MAX_VALUES = 100_000
"""Aliases can make a short file expand without bound."""

_EXAMPLE = "Write part of a Pod, under `metadata` and `spec`, as docs/kubernetes.md shows."


@dataclass(frozen=True)
class PodPatch:
    changes: dict[str, Any]
    file: Path | None = None

    def apply(self, pod: dict[str, Any]) -> dict[str, Any]:
        patched: dict[str, Any] = _merged(pod, self.changes)
        return patched


def _merged(old: Any, new: Any, key: str = "") -> Any:
    if isinstance(new, dict):
        merged = dict(old) if isinstance(old, dict) else {}
        for name, value in new.items():
            if value is None:
                merged.pop(name, None)
            else:
                merged[name] = _merged(merged.get(name), value, name)
        return merged
    if isinstance(new, list) and old and key in _MERGE_KEYS:
        merge_key = _MERGE_KEYS[key]
        entries = {entry[merge_key]: entry for entry in old}
        for entry in new:
            entries[entry[merge_key]] = _merged(entries.get(entry[merge_key]), entry)
        return list(entries.values())
    return new


def read_patch(file: Path) -> PodPatch:
    text = read_text(file)
    with errors_in_file(file):
        try:
            content = _parse(text)
            _check(content, _SHAPE, "", iter(range(_MAX_VALUES)))
        except RecursionError:
            raise ScenarioError("it is nested too deeply", _EXAMPLE) from None
        _check_is_a_pod(content)
        _check_keeps_the_member(content)
    return PodPatch({key: content[key] for key in ("metadata", "spec") if key in content}, file)


class _Loader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """PyYAML would silently keep only the last of two equal keys."""
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    place = f"line {key.start_mark.line + 1}"
                    raise ScenarioError(f"{key.value!r} is repeated", "Merge the two.", place)
                seen.add(key.value)
        return node


def _parse(text: str) -> dict[str, Any]:
    with suppress(ValueError):  # JSON may be indented with tabs, and YAML may not
        json.loads(text)
        text = text.replace("\t", " ")
    remedy = "Fix the syntax, and indent with spaces."
    try:
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except ScenarioError:
        raise
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ScenarioError(f"it is not valid YAML ({error.problem})", remedy, place) from None
    except (yaml.YAMLError, ValueError) as error:
        cause = f"it is not valid YAML ({str(error).splitlines()[0]})"
        raise ScenarioError(cause, remedy) from None
    if not documents:
        raise ScenarioError("it is empty", f"{_EXAMPLE} Or unset BYZOPT_POD_PATCH.")
    if len(documents) > 1:
        raise ScenarioError(f"it holds {len(documents)} documents", "Merge them into one.")
    if not isinstance(documents[0], dict):
        raise ScenarioError("it is not a mapping of keys", _EXAMPLE)
    return documents[0]


def _check(value: Any, shape: Any, place: str, budget: Iterator[int]) -> None:
    """A `shape` of None admits anything that JSON can hold."""
    if next(budget, None) is None:
        raise ScenarioError(f"it holds more than {_MAX_VALUES:,} values", "Use fewer aliases.")
    if shape is _QUANTITY:
        if isinstance(value, dict | list) or not _QUANTITY.fullmatch(str(value)):
            remedy = "Write it as 2, 500m or 1Gi."
            raise ScenarioError(f"{_shown(value)} is not a quantity", remedy, place)
        return
    expected = shape if isinstance(shape, type) else type(shape)
    if shape is not None and type(value) is not expected:
        remedy = {
            str: "Put it in quotes.",
            list: "Start each entry with `- `.",
            dict: "Write it as `key: value`, and check the indentation.",
            int: "Give one without quotes, or null to remove it.",
        }[expected]
        raise ScenarioError(f"{_shown(value)} is not {_NOUNS[expected]}", remedy, place)
    if isinstance(value, dict):
        for key, inner in value.items():
            inner_place = f"{place}.{key}" if place else str(key)
            _check_key(key, shape or {}, inner_place)
            if inner is not None:
                inner_shape = shape.get(key, shape.get(_ANY_KEY)) if shape else None
                _check(inner, inner_shape, inner_place, budget)
    elif isinstance(value, list):
        merge_key = _MERGE_KEYS.get(place.rpartition(".")[2]) if shape else None
        for index, entry in enumerate(value):
            _check(entry, shape[0] if shape else None, f"{place}[{index}]", budget)
            if merge_key and not isinstance(entry.get(merge_key), str):
                remedy = f"Add `{merge_key}`, by which entries are merged."
                raise ScenarioError(f"{merge_key} is missing", remedy, f"{place}[{index}]")
    elif not (isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))):
        raise ScenarioError(f"{_shown(value)} is not a valid value", "Put it in quotes.", place)


def _shown(value: object) -> str:
    return _NOUNS[type(value)] if type(value) in (dict, list) else printable(f"{value!s:.40}")


def _check_key(key: object, shape: dict[str, Any], place: str) -> None:
    if not isinstance(key, str):
        raise ScenarioError("this key is not a string", "Put it in quotes.", place)
    if key.startswith("$"):
        raise ScenarioError("directives are not supported", "Remove a key with null.", place)
    if key in shape or _ANY_KEY in shape:
        return
    if shape is _SPEC_SHAPE and key in ("template", "limits", "requests"):
        raise ScenarioError("a Pod's spec has no such key", _EXAMPLE, place)
    if shape is _SHAPE and key in _SPEC_SHAPE:
        raise ScenarioError("unknown key", "It belongs under `spec`.", place)
    is_closed = shape is _SHAPE or shape is _METADATA_SHAPE
    if is_closed or difflib.get_close_matches(key, shape, cutoff=_TYPO_SIMILARITY):
        raise ScenarioError("unknown key", nearest(key, shape), place)


def _check_is_a_pod(content: dict[str, Any]) -> None:
    if content.get("kind", "Pod") != "Pod":
        raise ScenarioError(f"it patches a {content['kind']}", _EXAMPLE, "kind")


def _check_keeps_the_member(content: dict[str, Any]) -> None:
    def refuse_removal(parent: dict[str, Any], place: str, *keys: str) -> None:
        for key in keys:
            if key in parent and parent[key] is None:
                remedy = "Put your changes under it, indented, or leave it out."
                raise ScenarioError("an empty value would remove it", remedy, place + key)

    def refuse_change(parent: dict[str, Any], place: str, *keys: str) -> None:
        for key in keys:
            if key in parent:
                remedy = "Use BYZOPT_IMAGE or --image." if key == "image" else "Leave it out."
                raise ScenarioError("byzopt must set this itself", remedy, place + key)

    refuse_removal(content, "", "metadata", "spec")
    metadata = content.get("metadata", {})
    refuse_removal(metadata, "metadata.", "labels")
    refuse_change(metadata.get("labels", {}), "metadata.labels.", RUN, MEMBER)
    spec = content.get("spec", {})
    refuse_removal(spec, "spec.", "containers", "volumes")
    refuse_change(spec, "spec.", "restartPolicy")
    for index, container in enumerate(spec.get("containers", [])):
        place = f"spec.containers[{index}]."
        if container["name"] == CONTAINER:
            refuse_removal(container, place, "volumeMounts")
            refuse_change(container, place, "image", "command", "args")
        elif not container.get("image"):
            remedy = f"Name the member's container {CONTAINER!r}, or give the new one an image."
            cause = f"the pod has no container {container['name']!r}"
            raise ScenarioError(cause, remedy, f"{place}name")
