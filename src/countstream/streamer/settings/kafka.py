"""The settings for Kafka: brokers, the consumer group, topics, TLS and SASL."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from countstream.streamer.settings.fields import Group
from countstream.streamer.settings.web import Address

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]  # what Kafka allows of a topic

_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[!-~]+")  # RFC 7628
_OWN_PARAMETERS = {"grant_type", "scope", "client_secret"}


class KafkaSettings(Group):
    """Kafka"""

    kafka: str | None = Field(
        None,
        description="HOST:PORT of a Kafka broker, or several with commas. Without it, the daemon takes counts by POST"
        " /counts.",
    )
    group: Name = Field(
        "countstream", description="The consumer group. Daemons in the same group share the partitions."
    )
    partitions: int = Field(
        1, ge=1, le=10_000, description="The number of partitions of the counts topic, if it has to be created."
    )
    replicas: int | None = Field(
        None,
        ge=1,
        le=100,
        description="The replication factor that each topic should have. Without it, the cluster's default applies.",
    )
    session_seconds: int = Field(
        10,
        ge=1,
        le=300,
        description="The consumer's session timeout: a daemon that sends no heartbeat for this long loses its "
        "partitions. Most brokers allow no less than 6.",
    )
    advertise: str | None = Field(
        None,
        description="HOST:PORT at which the group's other daemons can reach this one, if that differs from listen.",
    )
    counts_topic: Name = Field("counts", description="The topic from which counts and marks are read.")
    estimates_topic: Name = Field("estimates", description="The topic of estimates.")
    alarms_topic: Name = Field("alarms", description="The topic of alarms.")
    rejected_topic: Name = Field("counts.rejected", description="The topic of rejected messages.")
    fits_topic: Name = Field("fits", description="The topic of the summaries of full_model, if that is set.")
    forecasts_topic: Name = Field("forecasts", description="The topic of forecasts, if forecast_hours is set.")
    forecast_hours: int = Field(
        0,
        ge=0,
        le=672,
        description="Once a day, publish a forecast of this many hours for each series. With 0, none is published.",
    )
    changelog_topic: Name = Field(
        "countstream.changelog", description="The compacted topic that holds the daemon's state."
    )
    stations_topic: Name = Field(
        "countstream.stations", description="The compacted topic that says which partition has which station."
    )
    kafka_idle_seconds: int = Field(
        30,
        ge=1,
        le=86_400,
        description="Close a connection that is idle this long, before a load balancer or a firewall drops it.",
    )
    kafka_tls: bool = Field(
        False, description="Connect with TLS. Setting kafka_ca_file, kafka_cert_file or kafka_key_file implies it."
    )
    kafka_ca_file: Path | None = Field(None, description="PEM certificates to trust in place of the system's.")
    kafka_cert_file: Path | None = Field(None, description="A PEM client certificate to present to the broker.")
    kafka_key_file: Path | None = Field(None, description="The client certificate's key, if it is in a separate file.")
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = Field(
        None, description="The SASL mechanism: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER."
    )
    kafka_user: str | None = Field(None, description="The SASL user, or the client id for kafka_token_url.")
    kafka_password: SecretStr | None = Field(
        None, description="The SASL password, or the client secret for kafka_token_url."
    )
    kafka_password_file: Path | None = Field(
        None, description="A file that holds the SASL password or the client secret."
    )
    kafka_token_url: str | None = Field(
        None, description="For OAUTHBEARER: an endpoint that grants tokens for client credentials."
    )
    kafka_token_scope: str | None = Field(None, description="The OAuth scope to request from kafka_token_url.")
    kafka_token_parameters: str | None = Field(
        None, description="Further parameters for kafka_token_url, such as an audience: NAME=VALUE pairs with commas."
    )
    kafka_token_file: Path | None = Field(
        None, description="For OAUTHBEARER: a file that holds a token, and is read again for each connection."
    )
    kafka_sasl_extensions: str | None = Field(
        None, description="For OAUTHBEARER: NAME=VALUE pairs with commas, sent to the broker with the token."
    )

    def brokers(self) -> list[Address]:
        return [Address.parse(broker.strip()) for broker in self.kafka.split(",")] if self.kafka else []

    def sasl_extensions(self) -> dict[str, str]:
        return _pairs(self.kafka_sasl_extensions)

    def token_parameters(self) -> dict[str, str]:
        return _pairs(self.kafka_token_parameters)

    @field_validator("kafka")
    @classmethod
    def _lists_addresses(cls, brokers: str | None) -> str | None:
        for broker in [] if brokers is None else brokers.split(","):
            try:
                if "/" in broker or "@" in broker:
                    raise ValueError
                Address.parse(broker.strip())
            except ValueError:
                raise ValueError("expected HOST:PORT, such as localhost:9092, or several with commas") from None
        return brokers

    @field_validator("advertise")
    @classmethod
    def _is_one_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"[\w.:-]+", Address.parse(address).host, re.ASCII):
            raise ValueError("expected HOST:PORT, such as countstream-0.countstream:8080")
        return address

    @field_validator("kafka_token_url")
    @classmethod
    def _keeps_the_secret_safe(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            safe = parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname or ""))
            if not (safe and parts.hostname and "@" not in parts.netloc):
                raise ValueError("expected an https:// address with no user in it; http:// will do for this machine")
        return url

    @field_validator("kafka_sasl_extensions")
    @classmethod
    def _lists_pairs(cls, pairs: str | None) -> str | None:
        if pairs and not all(_EXTENSION.fullmatch(pair.strip()) for pair in pairs.split(",")):
            raise ValueError(
                "expected NAME=VALUE pairs with commas, such as logicalCluster=lkc-1,identityPoolId=pool-2"
            )
        return pairs

    @field_validator("kafka_token_parameters")
    @classmethod
    def _lists_parameters(cls, pairs: str | None) -> str | None:
        parameters = _pairs(pairs)
        if not all(name and value for name, value in parameters.items()):
            raise ValueError("expected NAME=VALUE pairs with commas, such as audience=https://kafka.example.com")
        if taken := sorted(parameters.keys() & _OWN_PARAMETERS):
            raise ValueError(f"{taken[0]} cannot be given here: the daemon sends it, from its other settings")
        return pairs

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        unused = None if self.forecast_hours else "forecasts_topic"
        topics = [
            getattr(self, name) for name in KafkaSettings.model_fields if name.endswith("_topic") and name != unused
        ]
        if len(set(topics)) < len(topics):
            raise ValueError(f"two settings name the topic {max(topics, key=topics.count)}; each needs its own")
        return self

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        passwords = (self.kafka_password is not None) + (self.kafka_password_file is not None)
        if passwords > 1:
            raise ValueError("give kafka_password or kafka_password_file, not both")
        sources = (self.kafka_token_url is not None) + (self.kafka_token_file is not None)
        if sources != (self.kafka_sasl == "OAUTHBEARER"):
            raise ValueError("kafka_sasl=OAUTHBEARER goes with one of kafka_token_url and kafka_token_file")
        if (self.kafka_token_scope or self.kafka_token_parameters) and not self.kafka_token_url:
            raise ValueError("kafka_token_scope and kafka_token_parameters need kafka_token_url")
        if self.kafka_sasl_extensions and not sources:
            raise ValueError("kafka_sasl_extensions needs OAUTHBEARER")
        if self.kafka_token_file is not None:
            if self.kafka_user is not None or passwords:
                raise ValueError("kafka_token_file takes the place of kafka_user and the password")
        elif len({self.kafka_sasl is None, self.kafka_user is None, passwords == 0}) > 1:
            raise ValueError("SASL needs kafka_sasl, kafka_user, and COUNTSTREAM_KAFKA_PASSWORD or kafka_password_file")
        if self.kafka_key_file is not None and self.kafka_cert_file is None:
            raise ValueError("kafka_key_file needs kafka_cert_file")
        return self


def _pairs(text: str | None) -> dict[str, str]:
    pairs = text.split(",") if text else []
    return {name: value for name, _, value in (pair.strip().partition("=") for pair in pairs)}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
