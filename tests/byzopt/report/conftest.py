import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.scenarios import skip_or_fail_without


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not executable:
        skip_or_fail_without("Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)
