import logging
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from tests.programs import program
from tools.broker import HOST, Broker
from tools.rig.hosted import Hosted
from tools.rig.relay import Relay
from tools.rig.topics import Topics, eventually

SCRAM_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
OAUTH_MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;"
PLAIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule required"


@pytest.fixture(scope="session")
def password() -> str:
    """Of the broker's users: "ada", who may do anything, and "bob", who has only the rights that a test grants."""
    return "correct-horse-battery"


@pytest.fixture(scope="session")
def certificates(tmp_path_factory) -> Path:
    """A folder of self-signed certificates, NAME.crt, with their keys, NAME.key."""
    folder = tmp_path_factory.mktemp("tls")
    for name in ("broker", "client"):
        command = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:{HOST}"
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run([program("openssl"), *command.split(), *files], cwd=folder, check=True, capture_output=True)
    (folder / "keystore.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.crt").read_text())
    return folder


@pytest.fixture(scope="session")
def relay() -> Iterator[Relay]:
    """Another way to the broker."""
    with Relay() as started:
        yield started


@pytest.fixture(scope="session")
def shared_broker(certificates, password, relay) -> Iterator[Broker]:
    program("java")
    program("mvn")
    config = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificates / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates / "client.crt",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": OAUTH_MODULE,
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,  # so a session ends with its token
        "group.max.session.timeout.ms": 200_000,
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f'{PLAIN_MODULE} user_ada="{password}" user_bob="{password}";',
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": SCRAM_MODULE,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": SCRAM_MODULE,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:ada;User:CN=client",
        "quota.window.num": 2,  # A quota is then measured over a second or two, instead of ten.
    }
    users = [f"SCRAM-SHA-{bits}=[name=ada,password={password}]" for bits in (256, 512)]
    with Broker(secure=["SSL", "SASL_SSL"], config=config, scram=users, relay_port=relay.port) as broker:
        relay.target_port = broker.ports["RELAYED"]
        yield broker


@pytest.fixture
def broker(shared_broker) -> Broker:
    """Running, even if an earlier test failed with it killed."""
    shared_broker.start()
    return shared_broker


@pytest.fixture
def topics(broker) -> Topics:
    return Topics(broker.address)


@pytest.fixture
def host(topics, tmp_path, caplog) -> Callable[..., Hosted]:
    """Starts a daemon on the state folder of this name."""
    caplog.set_level(logging.INFO, "countstream")
    return lambda name="a", **settings: Hosted(tmp_path / name, topics.settings | {"session_seconds": 4} | settings)


@pytest.fixture
def consume(topics, host) -> Callable[..., dict[str, float]]:
    """Runs a daemon until it has committed these messages, and gives its last metrics."""

    def run(messages, name="a", **settings):
        with host(name, **settings) as hosted:
            hosted.wait_until_ready()
            topics.send(messages)
            eventually(lambda: hosted.ask("partitions") and topics.is_consumed(), "the last commit")
            hosted.run(hosted.daemon.inspect(lambda *_: None))  # Kafka has a commit a moment before the metrics do
            return hosted.metrics()

    return run
