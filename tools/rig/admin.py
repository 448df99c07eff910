"""Admin requests that confluent-kafka lacks: setting a quota, and ending a group's sessions."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from aiokafka.conn import create_conn
from aiokafka.protocol.admin import DescribeClientQuotasRequest, DescribeGroupsRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import LeaveGroupRequest
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from countstream.streamer.kafka.errors import check
from countstream.streamer.settings.web import Address
from tools.rig.topics import eventually

CLIENT_ID = "countstream"  # of every daemon, so a quota leaves the clients of the tests alone

_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))


class _AlterQuotasResponseV0(Response):
    API_KEY = 49
    API_VERSION = 0
    SCHEMA = Schema(("throttle_time_ms", Int32), ("entries", Array(("error_code", Int16), ("reason", _TEXT), _ENTITY)))


class _AlterQuotasV0(RequestStruct):
    API_KEY = 49
    API_VERSION = 0
    RESPONSE_TYPE = _AlterQuotasResponseV0
    SCHEMA = Schema(
        ("entries", Array(_ENTITY, ("changes", Array(("key", _TEXT), ("value", Float64), ("remove", Boolean))))),
        ("validate_only", Boolean),
    )


class _AlterQuotas(Request[_AlterQuotasV0]):
    API_KEY = 49

    def __init__(self, limits: Mapping[str, float], *, remove: bool) -> None:
        self._changes = [(name, float(limit), remove) for name, limit in limits.items()]

    def build(self, request_struct_class: type[_AlterQuotasV0]) -> _AlterQuotasV0:
        return request_struct_class([([("client-id", CLIENT_ID)], self._changes)], False)


@contextmanager
def quota(address: str, **limits: float) -> Iterator[None]:
    """Hold the daemons to limits such as `consumer_byte_rate` until the block ends."""
    _alter_quotas(address, limits, remove=False)
    try:
        yield
    finally:
        _alter_quotas(address, limits, remove=True)


def end_sessions(address: str, group: str) -> None:
    """Remove the group's members as if their sessions had expired. The broker must be the group's coordinator."""
    ((*_, members),) = _ask(address, DescribeGroupsRequest([group])).groups
    for member, *_ in members:
        check(_ask(address, LeaveGroupRequest(group, member)).error_code, member)


def _alter_quotas(addresses: str, limits: Mapping[str, float], *, remove: bool) -> None:
    brokers = addresses.split(",")
    ((error_code, reason, _),) = _ask(brokers[0], _AlterQuotas(limits, remove=remove)).entries
    check(error_code, reason)
    question = DescribeClientQuotasRequest([("client-id", 0, CLIENT_ID)], strict=True)
    eventually(lambda: all(bool(_ask(broker, question).entries) != remove for broker in brokers), "the quota")


def _ask(address: str, request: Request) -> Response:
    async def ask() -> Response:
        connection = await create_conn(*Address.parse(address))
        try:
            return await connection.send(request)
        finally:
            await connection.close()

    return asyncio.run(ask())
