"""Normalises the messages of standards that allow several ways to write the same thing, so that a mapping needs only
one.

A mapping's key `format` chooses the standard: CloudEvents, Kafka Connect (with Debezium), or FIWARE's NGSI-v2 and
NGSI-LD.
"""

import re
from base64 import b64decode
from collections.abc import Iterator, Mapping, Set

from countstream.streamer.wire.framing import parse_document

CLOUDEVENT_PREFIX = "ce_"  # In Kafka's binary mode, each attribute is a header whose name starts so.


def structured_cloudevent(message: dict[str, object], headers: Mapping[str, str | None]) -> dict[str, object]:
    """Turn a CloudEvent in binary mode, or one with `data_base64`, into a structured event with `data`.

    Raises ValueError if `data_base64` does not hold JSON.
    """
    if f"{CLOUDEVENT_PREFIX}specversion" in headers and "specversion" not in message:
        named = {name: value for name, value in headers.items() if name.startswith(CLOUDEVENT_PREFIX)}
        return {name.removeprefix(CLOUDEVENT_PREFIX): value for name, value in named.items()} | {"data": message}
    if (encoded := message.get("data_base64")) is None:
        return message
    try:
        return message | {"data": parse_document(b64decode(str(encoded), validate=True))}
    except ValueError as error:
        raise ValueError(f"data_base64 does not hold JSON in Base64: {error}") from None


DECIMAL = "org.apache.kafka.connect.data.Decimal"
DECIMAL_ADVICE = (
    "set decimal.handling.mode=double in Debezium, or decimal.format=NUMERIC in Kafka Connect's JsonConverter"
)
MAX_DECIMAL_BYTES, MAX_SCALE = 64, 100

_MAY_HOLD = (str, list, dict)  # Only values of these types may be a decimal, or hold one.
_PADDED_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,4}([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)")


class UnreadableDecimal(str):
    """Text that looks like a Base64 decimal of unknown scale. It is an error only if a mapping reads it."""


def decode_decimals(message: dict[str, object]) -> object:
    """Turn the decimals of a Kafka Connect message, which are written in Base64 by default, into numbers.

    The bytes are an integer in two's complement. The scale, which says where the decimal point is, stands in the
    schema.
    """
    if "payload" in message:
        return message | {"payload": _with_decimals_decoded(message["payload"], message.get("schema"))}
    return _with_decimals_decoded(message, None)


def looks_like_a_decimal(value: object) -> bool:
    """Tell whether a value looks like a short Base64 text. One without padding cannot be told from a name."""
    return isinstance(value, str) and value.endswith("=") and bool(_PADDED_BASE64.fullmatch(value))


def _with_decimals_decoded(value: object, schema: object) -> object:
    if isinstance(value, str):
        if _member(schema, "name") == DECIMAL:
            return _decimal_value(value, _member(_member(schema, "parameters"), "scale"))
        return UnreadableDecimal(value) if schema is None and looks_like_a_decimal(value) else value
    if isinstance(value, list):
        return [_with_decimals_decoded(item, _member(schema, "items")) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"scale", "value"} and isinstance(value["value"], str):  # Debezium's VariableScaleDecimal
        return _decimal_value(value["value"], value["scale"])
    fields = _member(schema, "fields")
    listed = fields if isinstance(fields, list) else []
    schemas = {str(field.get("field")): field for field in listed if isinstance(field, dict)}
    return value | {
        name: _with_decimals_decoded(each, schemas.get(name)) for name, each in value.items() if type(each) in _MAY_HOLD
    }


def _member(schema: object, name: str) -> object:
    return schema.get(name) if isinstance(schema, dict) else None


def _decimal_value(text: str, scale: object) -> int | float | UnreadableDecimal:
    try:
        content, places = b64decode(text, validate=True), int(str(scale))
    except ValueError:
        return UnreadableDecimal(text)
    if not 0 < len(content) <= MAX_DECIMAL_BYTES or abs(places) > MAX_SCALE:
        return UnreadableDecimal(text)
    numerator: int = int.from_bytes(content, signed=True) * 10 ** max(-places, 0)
    denominator: int = 10 ** max(places, 0)
    return numerator / denominator if numerator % denominator else numerator // denominator


DEFAULT_DATASET = "@none"  # NGSI-LD's name for the instance of an attribute that has no datasetId
_NGSI_NULL = "urn:ngsi-ld:null"
_CONTAINERS = (dict, list)


def ngsi_key_values(message: dict[str, object], wanted: Set[str] | None, counted: Set[str]) -> Iterator[object]:
    """Yield an NGSI entity, or those of a notification, with a bare value for each `wanted` attribute, or for all.

    If one of the `counted` attributes has several instances, the entity is yielded once for each, with its `datasetId`.
    """
    data = message.get("data")
    for entity in data if isinstance(data, list) else [data or message]:
        if isinstance(entity, dict):
            yield from _by_dataset(entity, wanted or entity.keys(), counted)
        else:
            yield entity


def _by_dataset(entity: dict[str, object], wanted: Set[str], counted: Set[str]) -> Iterator[dict[str, object]]:
    """Yield the entity once for each dataset.

    An attribute with no instance for that dataset takes its default instance, or else stays as it is.
    """
    attributes = {name: _instances(each) for name in wanted if isinstance(each := entity.get(name), _CONTAINERS)}
    if not attributes:
        yield entity
        return
    datasets = dict.fromkeys(dataset for name in sorted(counted) for dataset in attributes.get(name, ()))
    for dataset in datasets or [DEFAULT_DATASET]:
        plain = dict(entity) if dataset == DEFAULT_DATASET else entity | {"datasetId": dataset}
        for name, instances in attributes.items():
            if len(instances) == 1 and len(datasets) <= 1:
                (value,) = instances.values()
            else:
                value = instances.get(dataset, instances.get(DEFAULT_DATASET, entity[name]))
            plain[name] = (
                value.get("@value", value) if isinstance(value, dict) else None if value == _NGSI_NULL else value
            )
        yield plain


def _instances(attribute: object) -> dict[str, object]:
    """Give an attribute's instances by their datasetId, or nothing if it is a plain value."""
    if isinstance(attribute, dict) and isinstance(simplified := attribute.get("dataset"), dict):
        return simplified
    listed = attribute if isinstance(attribute, list) else [attribute]
    found = {
        str(instance.get("datasetId", DEFAULT_DATASET)): instance["value"]
        for instance in listed
        if isinstance(instance, dict) and "value" in instance
    }
    return found if len(found) == len(listed) else {}
