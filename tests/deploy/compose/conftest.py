import shutil
import subprocess
from contextlib import closing

import pytest

from tests.deploy.compose.commands import COMMANDS, Compose
from tests.deploy.containers.conftest import created, no_kubernetes
from tests.scenarios import skip_or_fail_without

__all__ = ["created", "no_kubernetes"]


@pytest.fixture
def compose(request, client, created):
    command = COMMANDS[request.param]
    query = [*command, "version", "--short"]
    version = shutil.which(command[0]) and subprocess.run(query, capture_output=True).stdout
    if not version or version.startswith(b"1.") != (command == COMMANDS["1.29"]):
        skip_or_fail_without(f"`{' '.join(command)}`, in version {request.param}")
    with closing(Compose(command, client)) as started:
        yield started
