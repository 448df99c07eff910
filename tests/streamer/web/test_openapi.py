import json
import subprocess

import pytest
from jsonschema import Draft202012Validator

from countstream.streamer.web.schemas import MESSAGES
from countstream.streamer.wire.marks import ACKNOWLEDGEMENT_FIELDS, MARK_FIELDS
from countstream.streamer.wire.native import COUNT_FIELDS
from countstream.streamer.wire.outgoing import Origin, encode_rejection
from tests.programs import program
from tests.streamer.web import town

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def validator(site, name):
    schema = site.get(f"/schemas/{name}.json").json
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema | {"additionalProperties": False})  # so that no field goes undescribed


@pytest.mark.parametrize("name", ["estimate", "alarm", "forecast"])
def test_what_is_published_fits_its_schema(town_site, name):
    messages = [
        message for station in (town.SILENT, town.STUCK) for message in town_site.every(f"/{name}s", station=station)
    ]
    assert messages
    check = validator(town_site, name).validate
    for message in messages:
        check(message)


@pytest.mark.parametrize(
    ("name", "decoded"),
    [("count", COUNT_FIELDS), ("mark", MARK_FIELDS), ("acknowledgement", ACKNOWLEDGEMENT_FIELDS - {"station"})],
)
def test_a_schema_names_the_fields_that_the_decoder_knows(name, decoded):
    assert MESSAGES[name]["properties"].keys() == decoded


def test_a_rejection_fits_its_schema(town_site):
    validator(town_site, "rejection").validate(json.loads(encode_rejection("why", Origin("counts", 0, 7), b"{").value))


@pytest.mark.parametrize(
    "change",
    [
        {},
        *({"count": count} for count in (412.0, "412", None, -1, 0.5, "many", True, 10**7)),
        *({"time": time} for time in ("2024-03-04 01:00", "2024-03-04T01:00:00+01:00", "2024-03-04", 1709510400)),
        *({"station": station} for station in ("", "x" * 200, "x" * 201)),
        {"category": None},
        *({"minutes": minutes} for minutes in (15, "15", 60, None, 7, "7", 0, 120)),
        *({"covered_minutes": minutes} for minutes in (0, 45, None, 61)),
        *({"count": ..., "total": total} for total in (10**9, "12", None, -1)),
        *({"count": ..., "complete": said, "minutes": 15} for said in (True, False)),
        {"count": ..., "complete": True},
        {"count": ...},
        {"place": {"name": "Old bridge", "latitude": 47.37, "longitude": 8.54}},
        {"place": "the sender's own"},
    ],
    ids=lambda change: str(change)[:40],
)
def test_the_schema_of_a_count_agrees_with_the_daemon(host, change):
    site = host.serve(host.daemon())
    count = {name: value for name, value in (town.counts(range(1))[0] | change).items() if value is not ...}
    assert validator(site, "count").is_valid(count) == (site.post("/counts", count).status == 200)


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(host, tmp_path):
    site = host.serve(host.daemon(town.counts()))
    command = [program("schemathesis"), "run", f"{site.url}/openapi.json", "--checks", CHECKS, "--seed", "1"]
    command += ["--max-examples", "15", "--request-timeout", "120", "--suppress-health-check", "all"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert site.get("/readyz").status == 200
