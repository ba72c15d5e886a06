"""Starts a command that serves, and makes requests to it."""

import http.client
import subprocess
from contextlib import closing, contextmanager

from tests.scenarios import BYZOPT


@contextmanager
def started(*arguments):
    with subprocess.Popen(
        [*BYZOPT, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def get(port, path="/", host=None, method="GET"):
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request(method, path, headers={"Host": host or f"127.0.0.1:{port}"})
        response = connection.getresponse()
        return response.status, response.read().decode()
