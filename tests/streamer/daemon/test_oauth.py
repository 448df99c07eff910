"""OAUTHBEARER, against the broker's own validator of unsigned tokens and an endpoint on loopback."""

import itertools
import json
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

import pytest

from tools.broker import HOST
from tools.rig.topics import eventually
from tools.rig.traffic import traffic

MESSAGES = traffic(["a"], 100)
SECRET = "s3cret: with&signs"


def token(seconds):
    parts = [{"alg": "none"}, {"sub": "ada", "iat": time.time() - 60, "exp": time.time() + seconds}]
    return "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class Endpoint(BaseHTTPRequestHandler):
    def do_POST(self):
        known = self.headers["Authorization"] == "Basic " + b64encode(b"ada:s3cret%3A+with%26signs").decode()
        life = next(self.server.lives)
        granted = {"access_token": token(life), "expires_in": str(life)}
        self.server.last_expiry = time.time() + life
        self.server.forms.append(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
        refused = {"error": "invalid_client", "error_description": "no such secret as wrong-secret"}
        self.send_response(200 if known else 401)
        self.end_headers()
        self.wfile.write(json.dumps(granted if known else refused).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def endpoint():
    with HTTPServer((HOST, 0), Endpoint) as server:
        server.forms, server.lives = [], itertools.repeat(3600)
        server.settings = {"kafka_token_url": f"http://{HOST}:{server.server_port}/token", "kafka_user": "ada"}
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


@pytest.fixture
def oauth(broker, certificates):
    address = f"{HOST}:{broker.ports['SASL_SSL']}"
    return {"kafka": address, "kafka_ca_file": certificates / "broker.crt", "kafka_sasl": "OAUTHBEARER"}


def test_all_connections_share_one_token_from_an_endpoint(topics, consume, oauth, endpoint):
    extras = {
        "kafka_token_scope": "counts write",
        "kafka_token_parameters": "audience=https://kafka.example/?a=b, resource=counts",
        "kafka_sasl_extensions": "logicalCluster=lkc-1, pool=a=b",
    }
    consume(MESSAGES, **oauth, **endpoint.settings, **extras, kafka_password=SECRET)
    (form,) = endpoint.forms
    assert form == {
        "grant_type": "client_credentials",
        "scope": "counts write",
        "audience": "https://kafka.example/?a=b",
        "resource": "counts",
    }
    assert topics.audit() == []


def test_a_token_is_renewed_when_the_broker_ends_its_sessions(topics, host, oauth, endpoint):
    endpoint.lives = (2**power for power in itertools.count(1))  # Sooner or later one is long enough for any machine.
    with host(**oauth, **endpoint.settings, kafka_password=SECRET) as hosted:
        hosted.wait_until_ready()
        topics.send(MESSAGES[:50])
        eventually(topics.is_consumed)
        granted = len(endpoint.forms)
        expiry = endpoint.last_expiry
        eventually(lambda: time.time() > expiry)
        topics.send(MESSAGES[50:])
        eventually(topics.is_consumed)
    assert len(endpoint.forms) > granted
    assert topics.audit() == []


def test_an_endpoint_that_refuses_is_quoted_without_the_secret(host, oauth, endpoint):
    with host(**oauth, **endpoint.settings, kafka_password="wrong-secret") as hosted:
        eventually(lambda: hosted.metrics()["recoveries_total"])
        assert hosted.ask("readiness").endswith("kafka_token_url answered 401 invalid_client no such secret as ...")


def test_a_refused_token_gives_the_brokers_reason_and_the_file_is_read_again(topics, host, oauth, tmp_path):
    (file := tmp_path / "token").write_text(token(-30) + "\n")
    with host(**oauth, kafka_token_file=file) as hosted:
        eventually(lambda: hosted.metrics()["recoveries_total"])
        assert "the broker refused the token" in hosted.ask("readiness")
        assert "invalid_token" in hosted.ask("readiness")
        file.write_text(token(3600))
        hosted.wait_until_ready()
        topics.send(MESSAGES)
        eventually(topics.is_consumed)
    assert topics.audit() == []
