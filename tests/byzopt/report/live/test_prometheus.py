"""The shipped scrape configuration and alert rules, under a real Prometheus."""

import http.client
import json
import re
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

import byzopt_deploy.compose
from byzopt.report.live.metrics import exposition
from byzopt.report.live.snapshot import RunFollower
from tests.byzopt.report.live.servers import get, started
from tests.deploy.clusters import launched
from tests.scenarios import coded, skip_or_fail_without, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def monitoring(tmp_path):
    if not (shutil.which("promtool") and shutil.which("prometheus")):
        skip_or_fail_without("Prometheus")
    shipped = Path(byzopt_deploy.compose.__file__).with_name("monitoring")
    return shutil.copytree(shipped, tmp_path / "monitoring")


def promtool(folder, *arguments, **options):
    done = subprocess.run(["promtool", *arguments], cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def test_promtool_accepts_the_configuration_the_rules_and_the_metrics(monitoring, folder):
    shutil.copy(Path(__file__).with_name("alerts_test.yml"), monitoring)
    metrics, _ = exposition(RunFollower(folder), "")

    promtool(monitoring, "check", "config", "prometheus.yml")
    promtool(monitoring, "test", "rules", "alerts_test.yml")
    promtool(monitoring, "check", "metrics", input=metrics)
    used = set(re.findall(r"byzopt_\w+", (monitoring / "alerts.yml").read_text()))
    assert used <= set(re.findall(r"^byzopt_\w+", metrics.decode(), re.MULTILINE))


def test_prometheus_scrapes_a_live_run_and_alerts_when_an_agent_is_killed(monitoring, tmp_path):
    scenario = coded(
        f=2,
        rounds=10**6,
        graph={"kind": "complete", "n": 7},
        adversary=[{"agent": 6, "kind": "constant"}],
        network={"delay_ms": 20},
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def query(expression):
        """The value of each series, by its `agent` if it has one."""
        with suppress(OSError, http.client.HTTPException, ValueError):  # it may be starting
            answer = json.loads(get(port, f"/api/v1/query?{urlencode({'query': expression})}")[1])
            series = answer["data"]["result"]
            return {each["metric"].get("agent"): float(each["value"][1]) for each in series}
        return {}

    def firing(alert):
        return set(query(f'ALERTS{{alertname="{alert}", alertstate="firing"}}'))

    with launched(scenario, tmp_path / "run") as run:
        victim = run.connected()["agents"]["2"]["process"]
        with started("watch", run.out) as watch:
            target = urlsplit(watch.stdout.readline()).netloc
            file = monitoring / "prometheus.yml"
            file.write_text(file.read_text().replace("127.0.0.1:8740", target))
            command = [
                "prometheus",
                f"--config.file={file}",
                f"--web.listen-address=127.0.0.1:{port}",
            ]
            command.append(f"--storage.tsdb.path={tmp_path / 'data'}")
            with subprocess.Popen(command) as prometheus:
                try:
                    wait_for(lambda: query("byzopt_agent_up") == dict.fromkeys("0123456", 1))
                    victim.kill()

                    assert wait_for(lambda: firing("ByzoptAgentDown")) == {"2"}
                    assert firing("ByzoptAgentDetected") == {"6"}
                    assert wait_for(lambda: query("increase(byzopt_round[15s]) > 0"))
                    assert query("byzopt_round_duration_seconds_count") and not firing(
                        "ByzoptRunStalled"
                    )
                finally:
                    prometheus.kill()
