"""A client for one namespace of the user's cluster. Every call is retried."""

import copy
import json
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self, TypeVar

from urllib3.exceptions import HTTPError
from urllib3.util import Retry
from yaml import YAMLError

from byzopt_deploy.containers.parallel import CALLS_AT_ONCE
from byzopt_deploy.containers.tls import explain_rejected_certificate
from byzopt_deploy.kubernetes import quota
from byzopt_deploy.kubernetes.objects import Object
from byzopt_deploy.kubernetes.pod_patch import CONTAINER
from byzopt_deploy.kubernetes.refusals import CHECK_CLUSTER, QUOTA_REMEDY, RefusedError, refusal
from byzopt_deploy.kubernetes.retries import TIMEOUT_S, Retries, TransientError
from byzopt_model.errors import RunError, ScenarioError, as_clause

T = TypeVar("T")

_PATHS = {
    "Job": "/apis/batch/v1/namespaces/{namespace}/jobs",
    "Pod": "/api/v1/namespaces/{namespace}/pods",
    "Event": "/api/v1/namespaces/{namespace}/events",
    "Secret": "/api/v1/namespaces/{namespace}/secrets",
    "Service": "/api/v1/namespaces/{namespace}/services",
    "NetworkPolicy": "/apis/networking.k8s.io/v1/namespaces/{namespace}/networkpolicies",
}
"""The client's typed methods would drop the fields of a user's patch that they do not know."""

_CONNECT_TIMEOUT_S = 5
_READ_TIMEOUT_S = 60

_FIRST_CONTACT_S = 2.0
"""A cluster that has never answered is more likely stopped or misconfigured than restarting."""

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


def is_configured() -> bool:
    """Whether the user could have run anything on a cluster from here."""
    return bool(find_spec("kubernetes")) and (_has_kubeconfig() or _in_a_pod())


def _kubeconfig() -> str:
    return os.environ.get("KUBECONFIG", "~/.kube/config")


def _has_kubeconfig() -> bool:
    return any(Path(file).expanduser().is_file() for file in _kubeconfig().split(os.pathsep))


def _in_a_pod() -> bool:
    return "KUBECONFIG" not in os.environ and _OWN_NAMESPACE.exists()


class Namespace:
    """Objects are plain dictionaries here. Any failure becomes a `RunError`."""

    def __init__(self, context: str = "", name: str = "", retries: Retries | None = None) -> None:
        """The context and the namespace default to those that kubectl would use."""
        try:
            import kubernetes
        except ImportError:
            remedy = "Install it with: pip install 'byzopt[kubernetes]'"
            raise ScenarioError("the runtime kubernetes needs its client", remedy) from None
        self._library: Any = kubernetes
        self._settings = self._library.client.Configuration()
        with _LoginErrors() as errors:
            self.context, default_name = self._load(context)
        self._login_failure = errors.last
        self.name = name or default_name
        self.retries = retries or Retries()
        self.has_answered = False
        self._timeout_s = TIMEOUT_S
        self._settings.retries = Retry(connect=0, read=0, other=0, respect_retry_after_header=False)
        self._settings.connection_pool_maxsize = 2 * CALLS_AT_ONCE
        self._client = self._library.client.ApiClient(self._settings)

    def within(self, timeout_s: float) -> Self:
        """The same namespace, with another timeout for the retries of each call."""
        other = copy.copy(self)
        other._timeout_s = timeout_s
        return other

    def create(self, resource: Object, copies: int = 1, quota_timeout_s: float = TIMEOUT_S) -> None:
        """A full quota is waited for, unless it is too small for `copies` such objects."""
        kind = resource["kind"]
        by_name = f"metadata.name={resource['metadata']['name']}"
        attempts = 0

        def attempt() -> None:
            nonlocal attempts
            attempts += 1
            try:
                self._request("POST", _PATHS[kind], {"fieldValidation": "Strict"}, resource)
            except RefusedError as error:
                # Names are random, so it was an earlier attempt whose answer was lost.
                if attempts > 1 and error.reason == "AlreadyExists":
                    return
                if not quota.may_clear(error.text, copies):
                    raise
                # The quota is checked before the name, and that attempt may have filled it.
                if attempts == 1 or not self.find(kind, fields=by_name):
                    cause = f"the cluster refused: {error.text}"
                    raise TransientError(cause, QUOTA_REMEDY, timeout_s=quota_timeout_s) from error

        self.retries.call(attempt, self._timeout_s)

    def find(self, kind: str, labels: str = "", fields: str = "") -> list[Object]:
        """The oldest first."""
        query = {"labelSelector": labels, "fieldSelector": fields}
        items: list[Object] = json.loads(self._call("GET", _PATHS[kind], query))["items"]
        return sorted(items, key=lambda each: each["metadata"]["creationTimestamp"])

    def delete(self, kind: str, labels: str, fields: str = "") -> None:
        query = {"labelSelector": labels, "fieldSelector": fields}
        self._call("DELETE", _PATHS[kind], query | {"propagationPolicy": "Background"})

    def log(self, pod: str) -> bytes:
        return self._call("GET", f"{_PATHS['Pod']}/{pod}/log", {"container": CONTAINER})

    def execute(self, pod: str, command: list[str], await_start: Callable[[Any], T]) -> T:
        """`await_start` gets the command's WebSocket. It may raise `TransientError` to retry."""
        streams = {"stdin": True, "stdout": True, "stderr": True, "_preload_content": False}
        options = {"container": CONTAINER, "command": command, **streams}

        def connect() -> T:
            # A client of its own, since `stream` alters the one that it is given.
            api = self._library.client.CoreV1Api(self._library.client.ApiClient(self._settings))
            method = api.connect_get_namespaced_pod_exec
            return await_start(self._library.stream.stream(method, pod, self.name, **options).sock)

        def attempt() -> T:
            with self._translating_errors():  # the client's handshake has no timeout
                return self.retries.await_answer(connect, _READ_TIMEOUT_S)

        return self.retries.call(attempt, self._timeout_s)

    def _load(self, context: str) -> tuple[str, str]:
        config = self._library.config
        try:
            if not _has_kubeconfig() and _in_a_pod():
                config.load_incluster_config(self._settings)
                return "", _OWN_NAMESPACE.read_text().strip()
            contexts, current = config.list_kube_config_contexts(_kubeconfig())
            config.load_kube_config(_kubeconfig(), context or current["name"], self._settings)
        except (config.ConfigException, OSError, YAMLError) as error:
            raise RunError(
                f"no Kubernetes cluster is configured ({' '.join(str(error).split())}). "
                "Set KUBECONFIG, choose a context with kubectl, or use --runtime process."
            ) from error
        chosen = next((each for each in contexts if each["name"] == context), current)
        return chosen["name"], chosen["context"].get("namespace") or "default"

    def _call(self, method: str, path: str, query: dict[str, str]) -> bytes:
        return self.retries.call(lambda: self._request(method, path, query), self._timeout_s)

    def _request(
        self, method: str, path: str, query: dict[str, str], body: Object | None = None
    ) -> bytes:
        def send() -> Any:
            request = self._client.param_serialize(
                method,
                path,
                path_params={"namespace": self.name},
                query_params=[(name, value) for name, value in query.items() if value],
                header_params={"Accept": "application/json", "Content-Type": "application/json"},
                body=body,
                auth_settings=["BearerToken"],
            )
            timeouts = (_CONNECT_TIMEOUT_S, _READ_TIMEOUT_S)
            response = self._client.call_api(*request, _request_timeout=timeouts)
            response.read()
            return response

        with self._translating_errors():
            response = self.retries.await_answer(send)
        self.has_answered = True
        if response.status >= 400:
            raise refusal(response.status, response.data, response.headers, self._login_failure)
        return bytes(response.data)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except self._library.client.ApiException as error:
            # A refused WebSocket has no status of its own, but its cause has.
            cause: Any = error.__context__
            if status := getattr(cause, "status_code", None):
                body = cause.resp_body
                raise refusal(status, body, cause.resp_headers, self._login_failure) from error
            raise self._unreachable(error.reason) from error
        except (HTTPError, TimeoutError) as error:
            raise self._unreachable(getattr(error, "reason", error)) from error

    def _unreachable(self, why: object) -> RunError:
        cluster = f"the cluster at {self._settings.host}"
        if rejected := explain_rejected_certificate(why, cluster, "your context's authority"):
            return RunError(rejected)
        text = re.sub(r"^<.*?>: |^\w+\(host=.*?\): ", "", " ".join(str(why).split()))
        timeout_s = None if self.has_answered else _FIRST_CONTACT_S
        cause = f"{cluster} does not answer ({text})"
        return TransientError(cause, CHECK_CLUSTER, timeout_s=timeout_s)


class _LoginErrors(logging.Handler):
    """The client only logs that a login plugin has failed, and continues without credentials."""

    last = ""

    def __enter__(self) -> Self:
        logging.root.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.root.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and record.module == "kube_config":
            self.last = as_clause(record.getMessage())
