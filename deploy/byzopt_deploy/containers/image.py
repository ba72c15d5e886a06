"""The members' image: the source on top of its dependencies, each named by a hash of its parts."""

import io
import queue
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from docker import DockerClient
from docker.errors import NotFound

from byzopt_deploy.containers import recipe
from byzopt_deploy.containers.archives import archive, write_files
from byzopt_deploy.containers.engine import FAILURES
from byzopt_deploy.launch import Launch
from byzopt_formats.runs.layout import KEPT
from byzopt_model.errors import RunError

_LOOK_S = 0.1
_SHOWN = ("Step", "Collecting", "Installing", "Pulling from", "Pushed")
"""The beginnings of those lines of the engine's that tell a person how far it is."""


def image_for(client: DockerClient, launch: Launch) -> str:
    """The run's folder keeps the plugins' requirements, so that it can be resumed alone."""
    kept = launch.folder / KEPT
    wanted = recipe.plugin_requirements(launch.cluster, kept)
    image = ensure_image(client, launch, wanted)
    if wanted:
        write_files(kept, {recipe.REQUIREMENTS_FILE: wanted.encode()})
    return image


def ensure_image(client: DockerClient, launch: Launch, plugins_need: str = "") -> str:
    """The image's name. Whichever of its two parts the engine lacks is built."""
    base, wheels, source = recipe.base_image(), recipe.wheels(), recipe.source_context()
    dockerfile, arguments = recipe.DOCKERFILE.read_bytes(), recipe.build_arguments(plugins_need)
    # Users rebuild their own base under the same name.
    version = base if base == recipe.DEFAULT_BASE else _find(client, base) or base
    names = [wheel.name for wheel in wheels]
    lower = f"byzopt-dependencies:{recipe.digest(dockerfile, arguments, version, names)}"
    upper = f"byzopt:{recipe.digest(lower, recipe.ADD_SOURCE, source)}"
    if _find(client, upper):
        return upper
    if not _find(client, lower):
        context = {"Dockerfile": dockerfile} | {wheel.name: wheel.read_bytes() for wheel in wheels}
        _build(client, launch, lower, context, arguments | {"BASE_IMAGE": base})
    context = source | {"Dockerfile": f"FROM {lower}\n{recipe.ADD_SOURCE}".encode()}
    _build(client, launch, upper, context, {})
    return upper


def push_image(client: DockerClient, launch: Launch, image: str, registry: str) -> str:
    """The image's name in the registry."""
    pushed = f"{registry.rstrip('/')}/{image}"
    repository, _, tag = pushed.rpartition(":")
    client.api.tag(image, repository, tag)
    trouble = _watch(
        launch, f"pushing {pushed}", lambda: client.api.push(pushed, stream=True, decode=True)
    )
    if trouble:
        remedy = "Check BYZOPT_REGISTRY, and use `docker login`."
        raise RunError(f"{pushed} could not be pushed: {trouble}. {remedy}")
    return pushed


def _find(client: DockerClient, image: str) -> str | None:
    with suppress(NotFound):
        return client.images.get(image).id
    return None


def _build(
    client: DockerClient,
    launch: Launch,
    tag: str,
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

    if trouble := _watch(launch, f"building {tag}", build):
        raise RunError(
            f"the image could not be built: {trouble}. If nothing can be downloaded here, set "
            "BASE_IMAGE to a local image with Python 3.11 or newer, and WHEELS to a folder with "
            "wheels of all that byzopt and any requirements.txt need."
        )


def _watch(launch: Launch, doing: str, work: Callable[[], Iterable[dict[str, Any]]]) -> str | None:
    """Show the engine's long work, and say why it failed. Ctrl-C does not wait for it."""
    news: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            for each in work():
                news.put(each)
        except FAILURES as error:
            news.put({"error": str(getattr(error, "explanation", None) or error)})
        finally:
            news.put(None)

    launch.status(doing)
    threading.Thread(target=read, daemon=True).start()
    complaint = ""  # pip says more than the engine, which knows only its exit status
    while not launch.interrupted.is_set():
        with suppress(queue.Empty):
            if (each := news.get(timeout=_LOOK_S)) is None:
                return None
            if "error" in each:
                return " ".join((complaint or each["error"]).split()).rstrip(".")
            for line in str(each.get("stream") or each.get("status") or "").splitlines():
                _, failed, why = line.partition("ERROR: ")
                if failed:
                    complaint = why
                elif line.startswith(_SHOWN):
                    launch.status(f"{doing}: {line[:60]}")
    raise KeyboardInterrupt
