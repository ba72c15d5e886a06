"""Both reports in headless Chromium, with names that look like markup or mathematics."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt.report.write import write_report
from tests.scenarios import coded

NAMES = ["<img src=x>", "$\\frac{x$", "東京", "</svg><script>", "_=1&amp;"]


@pytest.fixture(scope="module")
def scenario():
    edges = [[one, other] for one in NAMES for other in NAMES if one != other]
    adversary = [{"agent": NAMES[0], "kind": "constant", "value": 1e3}]
    return coded(graph={"edges": edges}, adversary=adversary, network={"delay_ms": 50})


def open_report(browser, file):
    page = browser.new_page(offline=True)
    messages = []
    requests = []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", messages.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    assert (messages, requests) == ([], [file.as_uri()])
    assert page.locator("script, img").count() == 0
    assert all(plot.bounding_box()["height"] > 50 for plot in page.locator("svg").all())
    return page


@pytest.mark.slow
def test_a_runs_report(browser, scenario, tmp_path):
    byzopt.run(scenario, "sim", out=tmp_path)
    page = open_report(browser, write_report(tmp_path))
    # The error is 8 · 0.7^t, and a round takes 200 ms.
    assert page.inner_text("body").startswith("Solved from round 45 of 60")
    assert page.locator("dd").all_inner_texts()[:2] == ["9 s", "200 ms"]
    assert f"agent {NAMES[0]}" in page.locator("dd").all_inner_texts()
    assert page.locator("svg").count() == 7
    assert set(NAMES) <= set(page.locator("svg text").all_text_contents())


@pytest.mark.slow
def test_a_sweeps_report(browser, scenario, tmp_path):
    vary = {"adversary.0.agent": NAMES[:4], "network.delay_ms": [10, 50, -1]}
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(scenario, vary, out=tmp_path, executor=pool)
    page = open_report(browser, tmp_path / "report.html")
    assert page.inner_text("h1") == "8 of 12 runs solved, 4 refused"
    assert "Against network.delay_ms" in page.locator("h2").all_inner_texts()
    labels = page.locator("svg text").all_text_contents()
    assert all(f"{name}, delay_ms = 50" in labels for name in NAMES[:4])
    assert {"solved in 1.8 s", "solved in 9 s"} <= set(labels)


@pytest.mark.slow
def test_a_result_in_a_notebook_shows_its_summary_and_curve_and_styles_nothing_else(
    browser, scenario
):
    page = browser.new_page(offline=True)
    page.set_content(f"<h1 id='own'>Mine</h1>{byzopt.run(scenario, 'sim')._repr_html_()}")
    assert page.inner_text(".byzopt h1") == "Solved from round 45 of 60"
    assert f"agent {NAMES[0]}" in page.locator("dd").all_inner_texts()
    assert (page.locator("svg").count(), page.locator("script, img").count()) == (1, 0)
    assert page.locator("#own").evaluate("own => getComputedStyle(own).fontSize") == "32px"
