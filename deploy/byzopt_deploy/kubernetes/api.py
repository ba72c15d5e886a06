"""A client for one namespace of the user's cluster. Errors quote the cluster's own message."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from urllib3.exceptions import HTTPError
from yaml import YAMLError

from byzopt_deploy.containers.parallel import CALLS_AT_ONCE
from byzopt_deploy.kubernetes.objects import Object
from byzopt_model.errors import RunError, ScenarioError

_KINDS = {
    "Job": ("BatchV1Api", "job"),
    "Pod": ("CoreV1Api", "pod"),
    "Event": ("CoreV1Api", "event"),
    "Secret": ("CoreV1Api", "secret"),
    "Service": ("CoreV1Api", "service"),
    "NetworkPolicy": ("NetworkingV1Api", "network_policy"),
}
"""For each kind: the client's API class, and how its method names spell the kind."""

_TIMEOUT_S = (5, 60)
"""The connect timeout and the read timeout."""

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")

_REMEDIES = {
    401: "Log in again, or choose another context with kubectl.",
    403: "Ask for the permissions that docs/kubernetes.md lists, or choose another namespace.",
    404: "Check the namespace of your context.",
}


def is_configured() -> bool:
    """Whether the user could have run anything on a cluster from here."""
    return bool(find_spec("kubernetes")) and (_has_kubeconfig() or _in_a_pod())


def _has_kubeconfig() -> bool:
    files = os.environ.get("KUBECONFIG", "~/.kube/config").split(os.pathsep)
    return any(Path(file).expanduser().is_file() for file in files)


def _in_a_pod() -> bool:
    return "KUBECONFIG" not in os.environ and _OWN_NAMESPACE.exists()


class Namespace:
    """Objects are plain dictionaries here. Any failure becomes a `RunError`."""

    def __init__(self, context: str = "", name: str = "") -> None:
        """The context and the namespace default to those that kubectl would use."""
        try:
            import kubernetes
        except ImportError:
            remedy = "Install it with: pip install 'byzopt[kubernetes]'"
            raise ScenarioError("the runtime kubernetes needs its client", remedy) from None
        self._library: Any = kubernetes
        self._settings = self._library.client.Configuration()
        self.context, default_name = self._load(context)
        self.name = name or default_name
        self._settings.retries = 1
        self._settings.connection_pool_maxsize = 2 * CALLS_AT_ONCE
        self._client = self._library.client.ApiClient(self._settings)

    def create(self, resource: Object) -> None:
        self._call("create_namespaced_{}", resource["kind"], body=resource)

    def find(self, kind: str, **selectors: str) -> list[Object]:
        listing = self._call("list_namespaced_{}", kind, **selectors)
        items: list[Object] = json.loads(listing)["items"]
        return items

    def delete(self, kind: str, labels: str) -> None:
        options = {"label_selector": labels, "propagation_policy": "Background"}
        self._call("delete_collection_namespaced_{}", kind, **options)

    def log(self, pod: str) -> bytes:
        return self._call("read_namespaced_{}_log", "Pod", name=pod)

    def execute(self, pod: str, command: list[str], with_input: bool) -> Any:
        """The command's WebSocket."""
        # A client of its own, since `stream` alters the one that it is given.
        api = self._library.client.CoreV1Api(self._library.client.ApiClient(self._settings))
        streams = {"stdin": with_input, "stdout": True, "stderr": True, "_preload_content": False}
        with self._translating_errors():
            method = api.connect_get_namespaced_pod_exec
            return self._library.stream.stream(method, pod, self.name, command=command, **streams)

    def _load(self, context: str) -> tuple[str, str]:
        config = self._library.config
        try:
            if not _has_kubeconfig() and _in_a_pod():
                config.load_incluster_config(self._settings)
                return "", _OWN_NAMESPACE.read_text().strip()
            contexts, current = config.list_kube_config_contexts()
            config.load_kube_config(None, context or current["name"], self._settings)
        except (config.ConfigException, OSError, YAMLError) as error:
            raise RunError(
                f"no Kubernetes cluster is configured ({' '.join(str(error).split())}). "
                "Set KUBECONFIG, choose a context with kubectl, or use --runtime process."
            ) from error
        chosen = next((each for each in contexts if each["name"] == context), current)
        return chosen["name"], chosen["context"].get("namespace") or "default"

    def _call(self, pattern: str, kind: str, **options: object) -> bytes:
        group, method_stem = _KINDS[kind]
        api = getattr(self._library.client, group)(self._client)
        method: Callable[..., Any] = getattr(api, pattern.format(method_stem))
        with self._translating_errors():
            response = method(
                namespace=self.name, _preload_content=False, _request_timeout=_TIMEOUT_S, **options
            )
            if response.status >= 400:
                raise _refusal(response.status, response.data)
            return bytes(response.data)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except self._library.client.ApiException as error:
            # A refused WebSocket has no status of its own, but its cause has.
            cause = error.__context__ if not error.status else None
            status = getattr(cause, "status_code", error.status)
            if not status:
                raise self._unreachable(error.reason) from error
            raise _refusal(status, getattr(cause, "resp_body", None) or error.body) from error
        except HTTPError as error:
            raise self._unreachable(getattr(error, "reason", error)) from error

    def _unreachable(self, why: object) -> RunError:
        text = re.sub(r"^<.*?>: |^\w+\(host=.*?\): ", "", " ".join(str(why).split()))
        return RunError(
            f"the cluster at {self._settings.host} does not answer ({text}). "
            "Check it with `kubectl get pods`."
        )


def _refusal(status: int, body: bytes | str | None) -> RunError:
    text = f"status {status}"
    with suppress(ValueError, KeyError, TypeError):
        text = json.loads(body or "")["message"]
    return RunError(f"the cluster refused: {text.rstrip('.')}. {_REMEDIES.get(status, '')}".strip())
