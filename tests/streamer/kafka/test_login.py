import ssl
import subprocess
from contextlib import suppress

import pytest

from countstream.streamer.kafka.login import tls_context
from countstream.streamer.settings.kafka import KafkaSettings
from tests.programs import program


def shake_hands(client, server):
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = [client.wrap_bio(back, there, server_hostname="broker"), server.wrap_bio(there, back, server_side=True)]
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[0].getpeercert()


def test_a_certificate_with_no_authority_key_identifier_passes_under_the_defaults_of_python_3_13(tmp_path, monkeypatch):
    (tmp_path / "extensions").write_text("subjectAltName=DNS:broker\nauthorityKeyIdentifier=none\n")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in [
        f"req -x509 {new_key} -subj /CN=ca -addext keyUsage=keyCertSign -keyout ca.key -out ca.crt",
        f"req {new_key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -extfile extensions -out broker.crt",
    ]:
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    broker = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    broker.load_cert_chain(tmp_path / "broker.crt", tmp_path / "broker.key")

    def strict(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    with pytest.raises(ssl.SSLCertVerificationError, match="Authority Key Identifier"):
        shake_hands(strict(cafile=tmp_path / "ca.crt"), broker)
    monkeypatch.setattr(ssl, "create_default_context", strict)
    assert shake_hands(tls_context(KafkaSettings(kafka_ca_file=tmp_path / "ca.crt")), broker)
