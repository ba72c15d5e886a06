import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.byzopt.report.folders import short_run
from tests.scenarios import skip_or_fail_without


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not executable:
        skip_or_fail_without("Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture(scope="session")
def _short_run(tmp_path_factory):
    return short_run(tmp_path_factory.mktemp("short"))


@pytest.fixture
def folder(_short_run, tmp_path):
    return shutil.copytree(_short_run, tmp_path / "my run")
