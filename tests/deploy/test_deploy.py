"""The files in deploy/, checked by the programs that read them, and the whole chain from simulator to pager."""

import json
import math
import re
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from deploy.broker.broker import free_port
from edgetide.monitor.service.settings import RunSettings
from tests.monitor.rules.test_rules import CALLS, FLAGS, calls_as_lines
from tests.services import BEARER, EDGETIDE, PASSWORD, WRITABLE, eventually, fetch, need, settings_of
from tests.streams import read_lines

DEPLOY = Path(__file__).parents[2] / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests():
    need("promtool")
    for words in (["check", "config", "prometheus.yml"], ["test", "rules", "rules_test.yml"]):
        subprocess.run(["promtool", *words], cwd=DEPLOY / "prometheus", check=True)


def test_minor_incidents_can_be_kept_from_the_pager(tmp_path):
    need("promtool")
    rules = (DEPLOY / "prometheus/rules.yml").read_text()
    (tmp_path / "rules.yml").write_text(rules.replace("severity[2m])) < 1", "severity[2m])) < 2"))
    series = {
        'edgetide_incident_open{network="lab", incident="ab12", kind="anomaly"}': "1x9",
        'edgetide_incident_severity{network="lab", incident="ab12"}': "1x4 2x4",
    }
    firing = 'count(ALERTS{alertname="EdgetideAnomaly"})'
    test = {
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "interval": "1m",
        "promql_expr_test": [
            {"expr": firing, "eval_time": "3m", "exp_samples": []},
            {"expr": firing, "eval_time": "7m", "exp_samples": [{"labels": "{}", "value": 1}]},
        ],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": [test]}))
    subprocess.run(["promtool", "test", "rules", "test.yml"], cwd=tmp_path, check=True)


def test_every_alert_has_its_section_in_the_runbook():
    rules = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"][0]["rules"]
    sections = [line[3:] for line in (DEPLOY.parent / "docs/runbook.md").read_text().splitlines() if line[:3] == "## "]
    assert [rule["alert"] for rule in rules] == sections


def test_the_compose_file_fits_its_schema_and_our_flags():
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        DEPLOY / "compose.yml",
    ]
    subprocess.run(check, check=True)
    services = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
    for name in ("monitor", "simulator"):
        assert settings_of(shlex.split(services[name]["command"])).kafka.brokers == "kafka:9092"
    sources = {volume.split(":")[0] for service in services.values() for volume in service.get("volumes", [])}
    assert all((DEPLOY / source).exists() for source in sources - set(read("compose.yml")["volumes"]))


def test_the_kubernetes_manifests_fit_their_schemas_and_our_settings():
    manifests = list(yaml.safe_load_all((DEPLOY / "kubernetes/edgetide.yml").read_text()))
    for manifest in manifests:
        kubernetes_validate.validate(manifest, "1.32", strict=True)
    table = tomllib.loads(manifests[0]["data"]["edgetide.toml"])
    assert RunSettings.of(**{key.replace("-", "_"): value for key, value in table.items()}).web.page_url.startswith(
        "https://"
    )


def test_every_deployment_can_write_to_the_folder_that_the_manual_names():
    (folder,) = set(re.findall(r"--state (/\S+)/state", (DEPLOY.parent / "docs/going-live.md").read_text()))
    unit = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / "edgetide.service").read_text(), re.MULTILINE))
    assert f"/var/lib/{unit['StateDirectory']}" == unit["WorkingDirectory"] == folder
    assert f"--owner edgetide {folder}\n" in (DEPLOY / "Dockerfile").read_text()
    assert read("compose.yml")["services"]["monitor"]["volumes"] == [f"monitor:{folder}"]

    _, workers, _ = yaml.safe_load_all((DEPLOY / "kubernetes/edgetide.yml").read_text())
    pod, (claim,) = workers["spec"]["template"]["spec"], workers["spec"]["volumeClaimTemplates"]
    assert {"name": claim["metadata"]["name"], "mountPath": folder} in pod["containers"][0]["volumeMounts"]
    assert "fsGroup" in pod["securityContext"]


def test_the_monitor_and_prometheus_are_given_the_same_password():
    compose, (job,) = read("compose.yml"), read("prometheus/prometheus.yml")["scrape_configs"]
    monitor, prometheus = (compose["services"][name] for name in ("monitor", "prometheus"))
    (secret,) = compose["secrets"]
    assert monitor["secrets"] == prometheus["secrets"] == [secret]
    paths = monitor["environment"]["EDGETIDE_PAGE_PASSWORD_FILE"], job["basic_auth"]["password_file"]
    assert paths == (f"/run/secrets/{secret}",) * 2

    _, workers, _ = yaml.safe_load_all((DEPLOY / "kubernetes/edgetide.yml").read_text())
    (variable,) = workers["spec"]["template"]["spec"]["containers"][0]["env"]
    (endpoint,) = read("prometheus/podmonitor.yml")["spec"]["podMetricsEndpoints"]
    assert variable["name"] == "EDGETIDE_PAGE_PASSWORD"
    assert variable["valueFrom"]["secretKeyRef"] == endpoint["authorization"]["credentials"]


def start_alertmanager(processes, url):
    """Start it with the shipped routes, but with every receiver at `url`. Returns Prometheus's settings for alerts."""
    need("prometheus-alertmanager", "promtool")
    routing, address, folder = read("prometheus/alertmanager.yml"), f"127.0.0.1:{free_port()}", processes.folder
    routing["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    for receiver in routing["receivers"]:
        receiver["webhook_configs"][0]["url"] = url
    (folder / "alertmanager.yml").write_text(json.dumps(routing))
    flags = f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/am", "--cluster.listen-address="
    processes.start("prometheus-alertmanager", *flags, f"--web.listen-address={address}")
    alerting = {"alertmanagers": [{"static_configs": [{"targets": [address]}]}]}
    return {"rule_files": [str(DEPLOY / "prometheus/rules.yml")], "alerting": alerting}


def shipped_job(folder):
    """The scrape job, with PASSWORD in the file `page-password` of a folder."""
    (secret := folder / "page-password").write_text(f"{PASSWORD}\n")
    (job,) = read("prometheus/prometheus.yml")["scrape_configs"]
    job["basic_auth"]["password_file"] = str(secret)
    return job


def start_teams(processes, seconds, *flags):
    """A monitor of calls up to the present, in which two teams' databases and a cache have just become slow."""
    rules = [
        *(f'vertices = "team{k}/*"\nlabels = {{ team = "{name}" }}' for k, name in ((1, "three"), (2, "four"))),
        'vertices = "cache"\nmin-value = 20\nlabels = { team = "four" }',
    ]
    (config := processes.folder / "teams.toml").write_text("".join(f"[[rules]]\n{each}\n" for each in rules))
    words = "run", "-", *FLAGS, "--window", f"{seconds}s", "--config", config, "--idle", "1d", "--grace", "0s", *flags
    slow = {"team1/db": range(36, 40), "team2/db": range(36, 40), "cache": range(34, 40)}
    worker = processes.monitor(*words, stdin=-1, stdout=-3, env=WRITABLE)
    worker.stdin.write(calls_as_lines(slow, 39, seconds, (time.time() // seconds - 39) * seconds).encode())
    worker.stdin.flush()
    eventually(lambda: worker.metric("windows_total") == 38)
    return worker, words


def test_two_teams_that_break_at_once_each_get_only_their_own_page(processes, webhook, tmp_path):
    alerting, (worker, _) = start_alertmanager(processes, webhook.url), start_teams(processes, 10)
    job = shipped_job(tmp_path) | {"relabel_configs": [{"target_label": "team", "replacement": "of the monitor"}]}
    prometheus = processes.prometheus(worker, job=job, **alerting)
    eventually(lambda: len(webhook.received) >= 2)
    pages = [
        (note["receiver"], each["annotations"]["vertices"]) for note in webhook.received for each in note["alerts"]
    ]
    assert sorted(pages) == [("team-four", "team2/db"), ("team-three", "team1/db")]
    assert sorted(prometheus.values("edgetide_incident_open")) == [0, 1, 1]
    assert prometheus.values('count(count_over_time(ALERTS{alertname="EdgetideAnomaly"}[1h]))') == [2]


@pytest.mark.parametrize(("seconds", "has_groups"), [(10, False), (3600, True)])
def test_every_panel_has_data_from_a_monitor_that_has_just_restarted(processes, tmp_path, seconds, has_groups):
    ids = sorted({vertex for pair in CALLS for vertex in pair})
    (tmp_path / "groups.csv").write_text("id,group\n" + "".join(f"{each},{each.split('/')[0]}\n" for each in ids))
    groups = ["--groups", tmp_path / "groups.csv"] * has_groups
    first, words = start_teams(processes, seconds, "--state", tmp_path / "state", *groups)
    first.stop()
    worker = processes.monitor(*words, stdin=-1, stdout=-3, env=WRITABLE)
    prometheus = processes.prometheus(worker, job=shipped_job(tmp_path))
    eventually(lambda: prometheus.values("count_over_time(edgetide_incident_open[1m]) > 2"))
    found = {}
    for panel in json.loads((DEPLOY / "grafana/edgetide.json").read_text())["panels"]:
        for target in panel.get("targets", []):
            query = target["expr"].replace("$network", ".*").replace("$__range", "6h").replace("$__rate_interval", "1m")
            found[panel["title"]] = values = prometheus.values(query)
            assert values and all(map(math.isfinite, values)), query
    assert worker.metric("windows_total") == 0
    assert (found["The network"], found["Open incidents"], found["Length of a window"]) == ([3], [2], [seconds])
    assert len(found["Most unusual vertices now"]) == 10
    assert len(prometheus.values('edgetide_vertex_score{vertex=~"team[12]/db|cache", channel="volume"} > 1')) == 3
    assert len(prometheus.values('edgetide_group_observed{group="team1"}')) == has_groups
    assert "edgetide_vertex_score{" not in fetch(f"{worker.url}/metrics")[1]


def test_a_one_window_scan_pages_once_and_resolves(cluster, processes, webhook, tmp_path):
    alerting, job = start_alertmanager(processes, webhook.url), shipped_job(tmp_path)
    topic = cluster.topic()
    flags = "--hold", "10s", "--window", "5s", "--page-password-file", tmp_path / "page-password"
    worker = processes.monitor(*topic.flags(), *flags, fresh=True)
    (tmp_path / "assets").mkdir()
    shutil.copy(DEPLOY.parent / "docs/runbook.md", tmp_path / "assets/runbook.txt")
    prometheus = processes.prometheus(
        worker,
        f"--web.user-assets={tmp_path}/assets",
        **alerting,
        job=job | {"relabel_configs": [{"target_label": "job", "replacement": "any/name"}]},
    )
    eventually(lambda: prometheus.values("edgetide_events_total"))

    scenario = (
        "--window",
        "5s",
        "--start",
        int(time.time()) - 400,
        "--duration",
        80,
        "--anomaly",
        "scan@65",
        "--truth",
        tmp_path / "truth",
    )
    simulator = processes.start(
        *EDGETIDE, "simulate", "--brokers", cluster.broker.address, "--topic", topic.name, *scenario
    )
    assert simulator.wait(120) == 0

    def notes():
        """The feed ends with the simulator. That rightly pages too, sooner or later than the scan resolves."""
        return [note for note in webhook.received if note["groupLabels"]["alertname"] != "EdgetideNoData"]

    eventually(lambda: any(note["status"] == "resolved" for note in notes()))

    assert [(note["status"], len(note["alerts"])) for note in notes()] == [("firing", 1), ("resolved", 1)]
    told, (planted,) = notes()[0]["commonAnnotations"], read_lines(tmp_path / "truth")
    assert ([told["vertices"]], told["channels"]) == (planted["vertices"], "formation, volume")
    assert (told["summary"].split()[0], told["event_time"]) == (told["vertices"], planted["window_start"])
    assert told["summary"] in fetch(told["incident_url"], BEARER)[1]
    for _, scraped in (fetch(f"{worker.url}/metrics", headers) for headers in ({}, BEARER)):
        subprocess.run(["promtool", "check", "metrics"], input=scraped, text=True, check=True)
    worker.stop()
    assert "EdgetideAnomaly" in fetch(told["runbook_url"])[1]


def test_the_image_listens_on_every_interface_unless_a_config_file_says_otherwise(monkeypatch, tmp_path):
    monkeypatch.setenv(*re.search(r"(EDGETIDE_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()).groups())
    (tmp_path / "c.toml").write_text('listen = "0.0.0.0:80"')
    for words, address in (([], "0.0.0.0:9464"), (["--config", str(tmp_path / "c.toml")], "0.0.0.0:80")):
        assert settings_of(["run", *words]).web.listen == address
