import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.kafka.clients import Clients
from countstream.streamer.settings import load_settings
from tools.broker import HOST
from tools.rig.process import Process
from tools.rig.topics import eventually
from tools.rig.traffic import traffic

MESSAGES = traffic(["a"], 50)


@pytest.fixture
def tls(broker, certificates):
    files = {"kafka_ca_file": "broker.crt", "kafka_cert_file": "client.crt", "kafka_key_file": "client.key"}
    return {"kafka": f"{HOST}:{broker.ports['SSL']}"} | {key: certificates / name for key, name in files.items()}


@pytest.fixture
def sasl(broker, certificates):
    address = f"{HOST}:{broker.ports['SASL_SSL']}"
    return {"kafka": address, "kafka_ca_file": certificates / "broker.crt", "kafka_user": "ada"}


def test_tls_with_a_client_certificate(topics, consume, tls):
    consume(MESSAGES, **tls)
    assert topics.audit() == []


def test_a_broker_with_an_untrusted_certificate_is_not_used(host, tls):
    with host(**tls | {"kafka_ca_file": tls["kafka_cert_file"]}) as hosted:
        eventually(lambda: hosted.metrics()["recoveries_total"])
        assert "CERTIFICATE_VERIFY_FAILED" in hosted.ask("readiness")


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_with_the_password_in_a_file(topics, consume, sasl, password, tmp_path, mechanism):
    (tmp_path / "password").write_text(password + "\n")
    consume(MESSAGES, **sasl, kafka_sasl=mechanism, kafka_password_file=tmp_path / "password")
    assert topics.audit() == []


def grant(topics, kind, name, *operations, pattern=ResourcePatternType.LITERAL):
    rights = [
        AclBinding(kind, name, pattern, "User:bob", "*", AclOperation[operation], AclPermissionType.ALLOW)
        for operation in operations
    ]
    for created in topics.admin.create_acls(rights).values():
        created.result()


@pytest.fixture
def bob(topics, sasl, password):
    """A user with the rights that docs/kafka.md calls needed, and with none of those that it calls optional."""
    grant(topics, ResourceType.GROUP, topics.group, "READ")
    prefixed = ResourcePatternType.PREFIXED
    grant(topics, ResourceType.TRANSACTIONAL_ID, topics.names["changelog"], "WRITE", pattern=prefixed)
    for topic in ("counts", "changelog", "stations"):
        grant(topics, ResourceType.TOPIC, topics.names[topic], "READ", "WRITE")
    for topic in ("estimates", "alarms", "rejected"):
        grant(topics, ResourceType.TOPIC, topics.names[topic], "WRITE")
    return sasl | {"kafka_sasl": "PLAIN", "kafka_user": "bob", "kafka_password": password}


def await_rights(topics):
    """The broker applies changes in order, so it knows every right that was granted before a topic that it has."""
    topics.create("fits")


def test_a_changelog_whose_policy_may_not_be_read_gets_a_warning_and_is_refused_once_it_may(
    topics, host, consume, bob, caplog
):
    for topic in ("counts", "changelog", "stations", "estimates", "alarms", "rejected"):
        topics.create(topic)
    consume(MESSAGES, **bob)
    (warning,) = [record for record in caplog.records if "cleanup.policy cannot be read" in record.msg]
    assert (warning.levelname, warning.topic) == ("WARNING", topics.names["changelog"])
    assert topics.audit() == []

    grant(topics, ResourceType.TOPIC, topics.names["changelog"], "DESCRIBE_CONFIGS")
    await_rights(topics)
    with pytest.raises(FatalError, match=r"cleanup\.policy=delete"):
        host(**bob).wait()


def test_with_the_optional_rights_too_the_topics_are_created_and_checked(topics, host, consume, bob, caplog):
    with pytest.raises(FatalError, match=r"create them, or grant access.*TopicAuthorizationFailed"):
        host(**bob).wait()
    for name in topics.names.values():
        grant(topics, ResourceType.TOPIC, name, "CREATE", "DESCRIBE_CONFIGS")
    await_rights(topics)
    consume(MESSAGES, **bob)
    assert "cleanup.policy" not in caplog.text
    assert topics.audit() == []


@pytest.mark.parametrize("suffix", ["", "-but-wrong"])
def test_a_password_from_the_environment_shows_nowhere(topics, sasl, password, tmp_path, suffix):
    login = {"kafka_sasl": "PLAIN", "kafka_password": password + suffix, "log_level": "debug"}
    with Process(tmp_path, topics.settings | sasl | login) as process:
        if suffix:
            eventually(lambda: b"SaslAuthenticationFailed" in process.log.read_bytes())
        else:
            process.wait_until_ready()
            topics.send(MESSAGES)
            eventually(topics.is_consumed)
        shown = [process.request(path)[1] for path in ("/", "/readyz", "/healthz", "/metrics")]
        shown += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
        assert process.stop() == 0
    assert all(shown[:4])
    assert not any(password.encode() in text for text in [*shown, process.log.read_bytes()])


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ({"kafka": "localhost"}, "expected HOST:PORT"),
        ({"kafka": "kafka://localhost:9092"}, "expected HOST:PORT"),
        ({"kafka_sasl": "PLAIN"}, "SASL needs"),
        ({"kafka_key_file": "key.pem"}, "needs kafka_cert_file"),
        ({"kafka_ca_file": "no-such.pem"}, "cannot load kafka_ca_file no-such.pem"),
        ({"kafka_sasl": "PLAIN", "kafka_user": "ada", "kafka_password_file": "no-such"}, "cannot read"),
        ({"kafka_sasl": "OAUTHBEARER"}, "goes with one of"),
        ({"kafka_token_file": "token"}, "goes with one of"),
        ({"kafka_sasl": "OAUTHBEARER", "kafka_token_file": "no-such"}, "cannot read kafka_token_file"),
        ({"kafka_sasl": "OAUTHBEARER", "kafka_token_file": __file__}, "one bearer token and nothing else"),
        ({"kafka_sasl": "OAUTHBEARER", "kafka_token_url": "https://login.invalid"}, "SASL needs"),
        ({"kafka_token_url": "http://login.invalid"}, "expected an https"),
        ({"kafka_sasl_extensions": "pool"}, "expected NAME=VALUE"),
        ({"kafka_token_parameters": "audience"}, "expected NAME=VALUE"),
        ({"kafka_token_parameters": "audience=kafka"}, "need kafka_token_url"),
        ({"kafka_token_parameters": "client_secret=x"}, "client_secret cannot be given here"),
        ({"advertise": "host/path:80"}, "expected HOST:PORT"),
        ({"alarms_topic": "estimates"}, "two settings name the topic estimates"),
    ],
)
def test_bad_connection_settings_are_refused_before_connecting(flags, complaint):
    with pytest.raises(InputError, match=complaint):
        Clients(load_settings(flags, environment={}))
