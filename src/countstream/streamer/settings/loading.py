"""Loads and checks the settings. Flags override the environment, which overrides the file and then the defaults."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.documents import read_toml
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.feeds import FeedSettings, is_feed_file
from countstream.streamer.settings.fields import ENVIRONMENT_PREFIX, ValueKind, flag_of, kind_of, variable_of
from countstream.streamer.settings.fullfit import FullFitSettings
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.settings.notices import NoticeSettings
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.settings.service import ServiceSettings
from countstream.streamer.settings.web import WebSettings

CONFIG_VARIABLE = variable_of("config")

# Kubernetes gives every pod such variables for each Service whose name starts with "countstream".
_SERVICE_LINK = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_(TCP|UDP)\w*)?)")


class Settings(
    CalendarSettings,
    ReadingSettings,
    FeedSettings,
    EngineSettings,
    FullFitSettings,
    ServiceSettings,
    WebSettings,
    NoticeSettings,
    KafkaSettings,
):
    """All settings, as one flat model."""


class _Given(NamedTuple):
    """A setting's value before it is checked, and where it came from."""

    value: object
    origin: str  # the flag, the variable, or the file and key, for an error message


def load_settings(
    flags: Mapping[str, object] | None = None, config: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    """Combine the flags, the environment and the settings file.

    `flags` is keyed by setting, such as "history_days". A bad value raises InputError, which says where it came from.
    """
    if config is None and environment.get(CONFIG_VARIABLE):
        config = Path(environment[CONFIG_VARIABLE])
    given = _from_file(config) if config else {}
    given |= _from_environment(environment)
    given |= {key: _Given(value, flag_of(key)) for key, value in (flags or {}).items()}
    return _validated(given)


def settings_from_keywords(keywords: Mapping[str, object], known: Collection[str]) -> Settings:
    """Make settings of a Python function's keyword arguments, which must be among `known`.

    The environment and the settings file are not read.
    """
    for key in keywords:
        if key not in known:
            raise InputError(f"unknown setting {shown(key)}; did you mean {nearest(key, known)}?")
    return _validated({key: _Given(value, key) for key, value in keywords.items() if value is not None})


def _validated(given: Mapping[str, _Given]) -> Settings:
    try:
        return Settings.model_validate({key: _coerced(key, value) for key, (value, _) in given.items()})
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        key = str(problem["loc"][0]) if problem["loc"] else ""
        raise InputError(f"{given[key].origin}: {reason}" if key in given else reason) from None


def _from_file(path: Path) -> dict[str, _Given]:
    given = {}
    for key, value in read_toml(path).items():
        if isinstance(value, dict):
            raise InputError(f"{path}: settings are not grouped in tables; remove the line [{key}]")
        if key not in Settings.model_fields:
            guess = nearest(key, Settings.model_fields)
            raise InputError(f"{path}: unknown setting {shown(key)}; did you mean {guess}?")
        if kind_of(Settings.model_fields[key]).item is Path and isinstance(value, str) and value:
            value = path.parent / value  # so that the file means the same from any folder
        elif key == "feed" and isinstance(value, str) and is_feed_file(value):
            value = str(path.parent / value)
        given[key] = _Given(value, f"{path}: {key}")
    return given


def _from_environment(environment: Mapping[str, str]) -> dict[str, _Given]:
    keys = {variable_of(key): key for key in Settings.model_fields}
    given = {}
    for variable, value in environment.items():
        if not value or variable == CONFIG_VARIABLE:  # Compose and shells leave a variable empty to mean unset
            continue
        if variable in keys:
            given[keys[variable]] = _Given(value, variable)
        elif variable.startswith(ENVIRONMENT_PREFIX) and not _SERVICE_LINK.fullmatch(variable):
            guess = nearest(variable, [*keys, CONFIG_VARIABLE])
            raise InputError(f"unknown variable {variable}; did you mean {guess}?")
    return given


def _coerced(key: str, value: object) -> object:
    """Prepare a value for validation. Commas in a text separate a list's items, and "" restores the default."""
    field = Settings.model_fields[key]
    kind = kind_of(field)
    if value == "":
        return field.get_default(call_default_factory=True)
    if not kind.many:
        return _coerced_item(value, kind)
    # A secret may hold commas, so it is not split here. The setting's own code does that.
    parts = [part.strip() for part in value.split(",")] if isinstance(value, str) and not kind.secret else value
    return [_coerced_item(part, kind) for part in (parts if isinstance(parts, list | tuple) else [parts])]


def _coerced_item(value: object, kind: ValueKind) -> object:
    """Accept a choice in any letter case, and a number where text is expected, such as a station's name."""
    if kind.item is str and type(value) is int:
        value = str(value)
    return next((choice for choice in kind.choices if str(choice).lower() == str(value).lower()), value)
