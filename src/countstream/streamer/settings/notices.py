"""The settings for sending alarms to people by mail, chat or webhook, through the Apprise library."""

import re
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.results import Severity
from countstream.streamer.settings.fields import Group

# An address may itself hold commas and spaces, as between the recipients of a mail, so only a scheme starts the next.
_BETWEEN_ADDRESSES = re.compile(r"[\s,]+(?=\w+://)")
_DASHBOARD = re.compile(r"https?://([\w.-]+|\[[0-9A-Fa-f:]+\])(:[0-9]+)?(/[\w.~%/-]*)?", re.ASCII)


class NoticeSettings(Group):
    """Notices"""

    notify: tuple[SecretStr, ...] = Field(
        (),
        description="The addresses to which alarms are sent, as Apprise URLs. Other users of the machine can read a "
        "command line, so put an address that holds a secret in notify_file or COUNTSTREAM_NOTIFY.",
    )
    notify_file: Path | None = Field(
        None, description="A file of Apprise URLs to which alarms are sent, one on each line."
    )
    notify_severity: Severity = Field("warning", description="Only alarms of this severity or a higher one are sent.")
    notify_seconds: int = Field(
        30,
        ge=1,
        le=86_400,
        description="Alarms are collected for this long and then sent together, so an address gets at most one "
        "message in this time.",
    )
    dashboard_url: str | None = Field(
        None,
        description="The dashboard's address, for the links in notices, such as `https://counts.example.org`. Without"
        " it, listen is used, with this machine's name in place of 0.0.0.0.",
    )

    @field_validator("dashboard_url")
    @classmethod
    def _is_a_page(cls, url: str | None) -> str | None:
        if url is not None and not _DASHBOARD.fullmatch(url):
            raise ValueError("expected an address like https://counts.example.org, with no user, query or fragment")
        return url

    @model_validator(mode="after")
    def _has_one_list(self) -> Self:
        if self.notify and self.notify_file is not None:
            raise ValueError("give notify or notify_file, not both")
        return self

    def read_addresses(self) -> list[SecretStr]:
        """Return the distinct addresses of `notify` or `notify_file`."""
        lines = [given.get_secret_value() for given in self.notify]
        if self.notify_file is not None:
            try:
                text = self.notify_file.read_text("utf-8-sig", errors="replace")
            except OSError as error:
                # The path is not shown, since an address may have been given in its place.
                raise InputError(f"notify_file: cannot read the file: {error.strerror}") from None
            lines = [line for line in text.splitlines() if not line.lstrip().startswith("#")]
        addresses = (address.strip() for line in lines for address in _BETWEEN_ADDRESSES.split(line))
        return [SecretStr(address) for address in dict.fromkeys(addresses) if address]
