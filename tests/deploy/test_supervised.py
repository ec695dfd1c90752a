"""Runs the commands of the Kubernetes manifests and the systemd units against real Kafka."""

import re
import shlex
import time

import pytest
import yaml

from tests.support.alerts import firing, write_alerts
from tests.support.deployment import DEPLOY, manifests, running
from tests.support.servers import alertmanager_with_receiver, get
from tests.support.service import Service
from tests.support.tools import eventually, free_port

OBJECTS = {one["kind"]: one for path in manifests() for one in yaml.safe_load_all(path.read_text())}


def pod(kind):
    """(command, environment, routes to probe, seconds to stop)"""
    spec = OBJECTS[kind]["spec"]["template"]["spec"]
    (container,) = spec["containers"]
    environment = {variable["name"]: variable.get("value", "pod-0") for variable in container.get("env", [])}
    routes = [probe["httpGet"]["path"] for name, probe in container.items() if name.endswith("Probe")]
    return ["isconna", *container["args"]], environment, routes, spec.get("terminationGracePeriodSeconds", 30)


def unit(name):
    text = (DEPLOY / "systemd" / name).read_text().replace("%H", "host-1").replace("/opt/isconna/bin/", "")
    environment = dict(re.findall(r"^Environment=(ISCONNA\w+)=(.*)", text, re.M))
    (command,) = re.findall(r"^ExecStart=(.*)", text, re.M)
    stop_seconds = re.findall(r"^TimeoutStopSec=(\d+)", text, re.M) or [90]
    return shlex.split(command), environment, [], int(*stop_seconds)


@pytest.mark.parametrize(
    ("scorer", "forwarder"),
    [(pod("StatefulSet"), pod("Deployment")), (unit("isconna.service"), unit("isconna-forwarder.service"))],
    ids=["kubernetes", "systemd"],
)
def test_it_scores_forwards_answers_probes_and_stops_in_time(kafka, tmp_path, scorer, forwarder):
    config, port = tmp_path / "isconna.toml", free_port()
    config.write_text(OBJECTS["ConfigMap"]["data"]["isconna.toml"].replace("kafka:9092", kafka.bootstrap))

    def start(name, command, environment, *_):
        own = {"KAFKA__APP": service.app, "INPUT__TOPIC": service.input, "MONITORING__PORT": str(port)}
        own["TIME__IDLE_SECONDS"] = "1"
        command = [part.replace("/etc/isconna", str(tmp_path)) for part in command]
        command = [re.sub(r"^http://\w+:9093$", alertmanager.url, part) for part in command]
        return running(command, environment | {f"ISCONNA_{key}": own[key] for key in own}, tmp_path / name)

    with (
        Service(kafka) as service,
        alertmanager_with_receiver(tmp_path) as alertmanager,
        start("scorer", *scorer) as scoring,
        start("forwarder", *forwarder) as forwarding,
    ):
        service.publish([b'{"src":"a","dst":"b","ts":%d}' % (1_700_000_000 + step) for step in range(600)], 0)
        for route in ["/readyz", *scorer[2]]:
            eventually(lambda route=route: get(f"http://127.0.0.1:{port}{route}")[0] == 200, 120, route)
        service.wait_for_scored(1)
        write_alerts(kafka, service.topic("alerts"), firing("a", time.time()))
        eventually(lambda: alertmanager.paged("a"))
        for process, (*_, stop_seconds) in [(scoring, scorer), (forwarding, forwarder)]:
            process.terminate()
            assert process.wait(stop_seconds) == 0
