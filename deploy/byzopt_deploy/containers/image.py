"""The members' image: the source on top of its dependencies, each named by a hash of its parts."""

import io
import queue
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from docker import DockerClient
from docker.errors import NotFound

from byzopt_deploy.containers import recipe
from byzopt_deploy.containers.archives import archive, write_files
from byzopt_deploy.containers.credentials import use_credentials_for
from byzopt_deploy.launch import Launch
from byzopt_formats.runs.layout import KEPT
from byzopt_model.errors import RunError, as_clause, printable
from byzopt_model.installation import python_version

_POLL_S = 0.1
_PROGRESS_PREFIXES = ("Step", "Collecting", "Installing", "Pulling from", "Pushed")
"""The engine's output lines that are shown as progress."""

_OUTPUT_LINES = 10
_QUOTED_LETTERS = 200
"""How much of a failed step's output is quoted: the last lines, and the start of each."""

_ENGINE_PREFIXES = ("--->", "Removing intermediate")
_ANSI = re.compile(r"\x1b\[[0-9;]*m")


def image_for(client: DockerClient, launch: Launch) -> str:
    """The run folder keeps the plugins' requirements, so that resuming needs no other file."""
    inputs = launch.folder / KEPT
    libraries = recipe.plugin_requirements(launch.cluster, inputs)
    image = ensure_image(client, launch, libraries)
    if libraries:
        write_files(inputs, {recipe.REQUIREMENTS_FILE: libraries.encode()})
    return image


def ensure_image(client: DockerClient, launch: Launch, plugin_libraries: str = "") -> str:
    """The image's name. Whichever of its two parts the engine lacks is built."""
    base = recipe.base_image()
    wheels = recipe.wheels()
    source = recipe.source_context()
    dockerfile = recipe.DOCKERFILE.read_bytes()
    arguments = recipe.build_arguments(plugin_libraries)
    # Users rebuild their own base under the same name.
    version = base
    if base != recipe.default_base():
        version = _image_id(client, base) or base
    names = [wheel.name for wheel in wheels]
    tag = recipe.digest(dockerfile, arguments, version, names)
    dependency_image = f"{recipe.DEPENDENCIES}:{tag}"
    source_image = f"byzopt:{recipe.digest(dependency_image, recipe.ADD_SOURCE, source)}"
    if _image_id(client, source_image):
        return source_image
    if not _image_id(client, dependency_image):
        context = {"Dockerfile": dockerfile} | {wheel.name: wheel.read_bytes() for wheel in wheels}
        if advice := recipe.torch_advice(plugin_libraries):
            launch.status(advice)
        _build(client, launch, dependency_image, base, context, arguments | {"BASE_IMAGE": base})
    context = source | {"Dockerfile": f"FROM {dependency_image}\n{recipe.ADD_SOURCE}".encode()}
    _build(client, launch, source_image, dependency_image, context, {})
    return source_image


def push_image(client: DockerClient, launch: Launch, image: str, registry: str) -> str:
    """The image's name in the registry."""
    pushed = f"{registry.rstrip('/')}/{image}"
    repository, _, tag = pushed.rpartition(":")
    client.api.tag(image, repository, tag)
    login_warning = use_credentials_for(client, pushed)
    failure = _run_with_progress(
        launch, f"pushing {pushed}", lambda: client.api.push(pushed, stream=True, decode=True)
    )
    if failure:
        remedy = login_warning or "Check BYZOPT_REGISTRY, and use `docker login`."
        raise RunError(f"{pushed} could not be pushed: {failure}. {remedy}")
    return pushed


def _image_id(client: DockerClient, image: str) -> str | None:
    with suppress(NotFound):
        return client.images.get(image).id
    return None


def _build(
    client: DockerClient,
    launch: Launch,
    tag: str,
    base: str,
    context: dict[str, bytes],
    arguments: dict[str, str],
) -> None:
    def build() -> Iterable[dict[str, Any]]:
        return client.api.build(
            fileobj=io.BytesIO(archive(context)),
            custom_context=True,
            tag=tag,
            buildargs=arguments,
            rm=True,
            forcerm=True,
            decode=True,
        )

    login_warning = use_credentials_for(client, None if _image_id(client, base) else base)
    failure = _run_with_progress(launch, f"building {tag}", build)
    if not (failure or _image_id(client, tag)):
        failure = "the engine stopped without an image, and gave no reason"
    if failure:
        remedy = (
            "If nothing can be downloaded here, set BASE_IMAGE to a local image with Python "
            f"{python_version()}, and WHEELS to a folder with wheels of all that byzopt and any "
            "requirements.txt need."
        )
        sentences = (f"the image could not be built on {base}: {failure}.", login_warning, remedy)
        raise RunError(" ".join(filter(None, sentences)))


def _run_with_progress(
    launch: Launch, activity: str, work: Callable[[], Iterable[dict[str, Any]]]
) -> str | None:
    """Run a build or push, and return why it failed, if it did. Ctrl-C does not wait for it."""
    messages: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            for message in work():
                messages.put(message)
        except Exception as error:  # of any kind, or the thread's end would look like success
            messages.put({"error": str(getattr(error, "explanation", None) or error)})
        finally:
            messages.put(None)

    launch.status(activity)
    threading.Thread(target=read, daemon=True).start()
    output = deque[str](maxlen=_OUTPUT_LINES)
    while not launch.interrupted.is_set():
        with suppress(queue.Empty):
            message = messages.get(timeout=_POLL_S)
            if message is None:
                return None
            if "error" in message or "errorDetail" in message:
                return _explain(message, output)
            for line in _lines_of(message):
                if line.startswith(_PROGRESS_PREFIXES):
                    launch.status(f"{activity}: {line[:60]}")
                if line.startswith("Step"):
                    output.clear()
                elif "stream" in message and not line.startswith(_ENGINE_PREFIXES):
                    output.append(line)
    raise KeyboardInterrupt


def _lines_of(message: dict[str, Any]) -> list[str]:
    text = _ANSI.sub("", str(message.get("stream") or message.get("status") or ""))
    return list(filter(None, map(str.strip, text.splitlines())))


def _explain(message: dict[str, Any], output: Sequence[str]) -> str:
    """If a command failed, the engine gives only its exit status. Its output has the cause."""
    detail = message.get("errorDetail") or {}
    cause = message.get("error") or detail.get("message") or "the engine gave no reason"
    if output and "code" in detail:
        from_pip = [line.removeprefix("ERROR: ") for line in output if line.startswith("ERROR: ")]
        cause = "; ".join(line[:_QUOTED_LETTERS] for line in from_pip or output)
    return printable(as_clause(cause))
