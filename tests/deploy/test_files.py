"""Static checks only: nothing here needs a container engine, a cluster or a running systemd."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from countstream.streamer.settings import load_settings
from tests.programs import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "systemd/countstream.service"
DOCKERFILE = DEPLOY / "docker/Dockerfile"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
RESOURCES = list(yaml.safe_load_all((DEPLOY / "kubernetes/countstream.yaml").read_text()))
MANIFESTS = {part["kind"]: part for part in RESOURCES}


def output_of(name, *arguments):
    run = subprocess.run([program(name), *arguments], cwd=DEPLOY, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus/prometheus.yml",
        "promtool check rules --lint-fatal prometheus/alerts.yml",
        "promtool test rules prometheus/alerts.test.yml",
        "hadolint docker/Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "kubernetes-validate --strict kubernetes/countstream.yaml",
    ],
)
def test_each_file_passes_its_own_checker(command):
    output_of(*command.split())


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / UNIT.name  # systemd insists that the executable exists
    unit.write_text(UNIT.read_text().replace("/opt/countstream/bin/countstream", program("countstream")))
    assert UNIT.name not in output_of("systemd-analyze", "verify", unit)  # an unknown key is only a warning
    output_of("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.mark.parametrize(
    "environment",
    [
        dict(re.findall(r"(COUNTSTREAM_\w+)=(\S+)", UNIT.read_text())),
        dict(re.findall(r"(COUNTSTREAM_\w+)=(\S+)", DOCKERFILE.read_text())),
        {name: re.sub(r"\$\{.*:-\}", "", value) for name, value in COMPOSE["countstream"]["environment"].items()},
        MANIFESTS["ConfigMap"]["data"],
    ],
    ids=["systemd", "docker", "compose", "kubernetes"],
)
def test_the_daemon_accepts_the_settings_that_it_is_given(environment):
    assert load_settings(environment=environment) != load_settings(environment={})


def test_the_files_agree_with_each_other():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    pod = MANIFESTS["StatefulSet"]["spec"]["template"]["spec"]
    assert COMPOSE["countstream"]["image"] == pod["containers"][0]["image"] == f"countstream:{version}"
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE.read_text()

    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    scraped_as = job["static_configs"][0]["targets"][0].partition(":")[0]
    assert scraped_as in COMPOSE
    assert scraped_as in COMPOSE["countstream"]["environment"]["COUNTSTREAM_ALLOWED_HOSTS"].split(",")

    mounts = [volume.partition(":")[0] for service in COMPOSE.values() for volume in service["volumes"]]
    copied = [
        name for line in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE.read_text(), re.M) for name in line.split()
    ]
    assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("."))
    assert set(copied) == set(re.findall(r"^!(.*)", DOCKERFILE.with_suffix(".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_every_service_keeps_the_pods_that_an_outage_of_kafka_makes_unready():
    services = {part["metadata"]["name"]: part["spec"] for part in RESOURCES if part["kind"] == "Service"}
    assert {name: spec.get("publishNotReadyAddresses") for name, spec in services.items()} == {
        "countstream": True,
        "countstream-web": True,
    }


def test_every_alert_has_a_unit_test_and_advice():
    alerts = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()))
    for path in (DEPLOY / "prometheus/alerts.test.yml", ROOT / "docs/operations.md"):
        assert set(re.findall(r"Countstream[A-Z]\w+", path.read_text())) == alerts
