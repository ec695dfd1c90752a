"""Each deployment file passes its own validator."""

import json
import shutil
import subprocess

import pytest
import yaml

from tests.support.deployment import BIN, DEPLOY, ROOT, manifests
from tests.support.tools import require_tool

RULES = DEPLOY / "prometheus/rules.yml"


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_dockerfile():
    passes(BIN / "hadolint", DEPLOY / "image/Dockerfile")


def test_compose_file_is_valid_and_stays_on_loopback():
    path = ROOT / "docker-compose.yml"
    passes(BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    for service in yaml.safe_load(path.read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.partition(":")[0] for volume in service.get("volumes", [])]
        assert all((ROOT / source).is_file() for source in mounted if source.startswith("."))


def test_kubernetes_manifests():
    assert "WARN" not in passes(BIN / "kubernetes-validate", "--strict", *manifests())


@pytest.mark.parametrize("unit", sorted(DEPLOY.glob("systemd/*.service")), ids=lambda unit: unit.name)
def test_systemd_unit(unit, tmp_path):
    (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/isconna/bin", str(BIN)))
    assert unit.name not in passes(require_tool("systemd-analyze"), "verify", tmp_path / unit.name)


def test_prometheus_and_alertmanager_settings():
    passes(require_tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    passes(require_tool("amtool"), "check-config", DEPLOY / "prometheus/alertmanager.yml")


# Series in promtool's notation: start+step x count, a sample a minute.
WELL = {
    "up": "1x60",
    "isconna_healthy": "1x60",
    "isconna_input_lag": "5000x60",
    "isconna_records_in_total": "0+6000x60",
    "isconna_records_scored_total": "0+6000x60",
    "isconna_records_rejected_total": "0+6x60",
    "isconna_records_late_total": "0+6x60",
    "isconna_records_released_early_total": "0x60",
    "isconna_incidents_overflowed_total": "0x60",
    "isconna_worker_restarts_total": "1x60",
    "isconna_watermark_age_seconds": "70x60",
    "isconna_snapshot_age_seconds": "100x60",
}
TROUBLES = {
    "IsconnaDown": {"up": "0x60"},
    "IsconnaStalled": {"isconna_healthy": "0x60"},
    "IsconnaWorkersDying": {"isconna_worker_restarts_total": "0+1x60"},
    "IsconnaFallingBehind": {"isconna_input_lag": "0+5000x60"},
    "IsconnaNoInput": {"isconna_records_in_total": "9x60", "isconna_records_rejected_total": "0x60"},
    "IsconnaWatermarkOld": {"isconna_watermark_age_seconds": "7200x60"},
    "IsconnaRejectingRecords": {"isconna_records_rejected_total": "0+600x60"},
    "IsconnaManyLateRecords": {"isconna_records_late_total": "0+600x60"},
    "IsconnaHoldBufferFull": {"isconna_records_released_early_total": "0+9x60"},
    "IsconnaIncidentsDropped": {"isconna_incidents_overflowed_total": "0+1x60"},
    "IsconnaSnapshotsOld": {"isconna_snapshot_age_seconds": "0+60x60"},
}


def test_each_rule_fires_on_its_own_trouble_and_none_when_all_is_well(tmp_path):
    def case(changes, alerts):
        series = [
            {"series": f'{name}{{job="isconna"}}', "values": one} for name, one in (WELL | changes).items()
        ]
        firing = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "55m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
        }
        return {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}

    assert list(TROUBLES) == [
        rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    ]
    cases = [case({}, []), *(case(changes, [name]) for name, changes in TROUBLES.items())]
    shutil.copy(RULES, tmp_path)
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [RULES.name], "tests": cases}))
    passes(require_tool("promtool"), "test", "rules", tmp_path / "cases.yml")
