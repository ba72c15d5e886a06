"""Limits a Docker client to the credentials of the one registry that an operation needs.

Left alone, the SDK runs every configured credential helper before a build, and fails if any does.
"""

import warnings
from typing import Any

from docker import DockerClient, auth
from docker.errors import DockerException

from byzopt_model.errors import as_clause


class _Resolved(auth.AuthConfig):
    @property
    def is_empty(self) -> bool:
        return False  # or the SDK would load the whole configuration again


def use_credentials_for(client: DockerClient, image: str | None) -> str:
    """If its registry's helper fails, the client is anonymous, and this returns a warning.

    That is no error yet, since a public image needs no login.
    """
    api: Any = client.api
    api._auth_configs = _Resolved({})
    if image is None:
        return ""
    registry, _ = auth.resolve_repository_name(image)
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns, and then raises the same
            credentials = auth.load_config().resolve_authconfig(registry)
    except (DockerException, ValueError, LookupError) as error:
        cause = as_clause(str(error.__cause__ or error))
        return f"No login was sent to {registry}, as its credential helper failed: {cause}."
    if credentials:
        key = auth.INDEX_URL if registry == auth.INDEX_NAME else registry
        api._auth_configs.add_auth(key, credentials)
    return ""
