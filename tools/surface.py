"""Lists the public surface, with one line for each thing that a program may rely on.

`python -m tools.surface` adds what is new to tests/public_surface.txt.
"""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import get_args

import countstream
from countstream import models
from countstream.streamer.cli.main import build_parsers, flags_of
from countstream.streamer.daemon.metrics import Metrics
from countstream.streamer.settings import Settings
from countstream.streamer.web.openapi import description, description_routes
from countstream.streamer.web.schemas import MESSAGES

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests/public_surface.txt"
MODELS_MANUAL = ROOT / "docs/offline-models.md"


def current() -> set[str]:
    return {*_commands(), *_settings(), *_routes(), *_messages(), *_metrics(), *_python(), *_engine_in_python()}


def pinned() -> set[str]:
    return set(PINNED.read_text("utf-8").splitlines())


def _commands() -> Iterator[str]:
    _, commands = build_parsers()
    for name, parser in commands.items():
        yield from (f"command {name} {flag}" for flag in flags_of(parser))


def _settings() -> Iterator[str]:
    return (f"setting {name}" for name in Settings.model_fields)


def _routes() -> Iterator[str]:
    yield from (f"route GET {route.path}" for route in description_routes())
    for path, operations in description()["paths"].items():
        for method, operation in operations.items():
            yield f"route {method.upper()} {path}"
            yield from (f"route {method.upper()} {path} {each['name']}" for each in operation.get("parameters", []))


def _messages() -> Iterator[str]:
    answers = {name.lower(): schema for name, schema in description()["components"]["schemas"].items()}
    for name, schema in (answers | MESSAGES).items():
        yield from _fields(f"message {name}", schema)


def _fields(prefix: str, schema: dict) -> Iterator[str]:
    yield from (f"{prefix} = {value}" for value in schema.get("enum", []))
    for name, field in schema.get("items", schema).get("properties", {}).items():
        yield f"{prefix}.{name}"
        yield from _fields(f"{prefix}.{name}", field)


def _metrics() -> Iterator[str]:
    for name, metric in Metrics(0)._registry._names_to_collectors.items():
        if name.startswith("countstream_") and name == metric._name:
            yield " ".join(["metric", name, metric._type, *metric._labelnames])


def _python() -> Iterator[str]:
    """List the offline models' parameters with their positions, and the members of results that the manual names."""
    documented = set(re.findall(r"`(\w+)[`(]", MODELS_MANUAL.read_text("utf-8")))
    for name in models.__all__:
        public = getattr(models, name)
        yield f"python {name}"
        if inspect.isfunction(public) or public is models.JlcssStation:
            for position, parameter in enumerate(inspect.signature(public).parameters.values()):
                place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
                yield f"python {name}({parameter.name}) {place}"
        else:
            fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
            yield from (f"python {name}.{member}" for member in documented.intersection([*fields, *dir(public)]))


def _engine_in_python() -> Iterator[str]:
    """List the package's own names, their members, and the parameters of those that a program calls."""
    for name in countstream.__all__:
        public, path = getattr(countstream, name), f"python countstream.{name}"
        yield path
        if inspect.isfunction(public) or public is countstream.Estimator:
            yield from _parameters(path, public)
        if inspect.isclass(public) and not issubclass(public, Exception):
            for member in (member for member in dir(public) if not member.startswith("_")):
                yield f"{path}.{member}"
                if callable(method := getattr(public, member)):
                    yield from _parameters(f"{path}.{member}", method)


def _parameters(path: str, function: Callable[..., object]) -> Iterator[str]:
    parameters = (each for each in inspect.signature(function).parameters.values() if each.name != "self")
    for position, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_KEYWORD:
            (keywords,) = get_args(parameter.annotation)
            yield from (f"{path}({keyword}) keyword" for keyword in keywords.__annotations__)
        else:
            yield f"{path}({parameter.name}) {'keyword' if parameter.kind is parameter.KEYWORD_ONLY else position}"


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | current())), "utf-8")
