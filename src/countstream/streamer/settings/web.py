"""The settings of the HTTP server: its address, its token, and the map's background."""

import re
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings.fields import Group

MIN_TOKEN_CHARACTERS = 16  # too many to guess over HTTP
MAX_PORT = 65_535

# The origin goes into a header, so this allows only what a content security policy can express.
_TILES = re.compile(
    r"(?P<origin>https?://(\{s\}\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:[0-9]+)?)/([^\s{}]|\{([zxyr]|-y)\})+", re.ASCII
)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        if not (host and port.isascii() and port.isdigit() and int(port) <= MAX_PORT):
            raise ValueError("expected HOST:PORT, such as 127.0.0.1:8080, 0.0.0.0:8080 or [::1]:8080")
        return cls(host.removeprefix("[").removesuffix("]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class WebSettings(Group):
    """The dashboard and the API"""

    listen: str = Field(
        "127.0.0.1:8080", description="HOST:PORT on which to serve the dashboard, the API and the metrics."
    )
    token: SecretStr | None = Field(
        None,
        description="The API's bearer token. If it is set, every write needs it. Without it, only this machine may "
        "write.",
    )
    token_file: Path | None = Field(None, description="A file that holds the API's bearer token.")
    token_to_read: bool = Field(False, description="Require the token for reading too, including /metrics.")
    allowed_hosts: str = Field(
        "",
        description="The host names under which browsers may reach the daemon, with commas. localhost and IP "
        "addresses are always allowed.",
    )
    map_tiles: str | None = Field(
        None,
        description="The URL of the map's background tiles, such as `https://tiles.example.org/{z}/{x}/{y}.png`. "
        "Without it, the dashboard loads nothing from other sites.",
    )
    map_credit: str | None = Field(
        None,
        description="The attribution that the provider of the tiles asks for. Write a link as `[text](https://...)`.",
    )

    @field_validator("map_tiles")
    @classmethod
    def _is_a_tile_address(cls, tiles: str | None) -> str | None:
        # Some servers number their rows from the south, which is written {-y}.
        if tiles and not (_TILES.fullmatch(tiles) and all(part in tiles for part in ("{z}", "{x}", "y}"))):
            raise ValueError("expected an address with {z}, {x} and {y}, like https://example.org/{z}/{x}/{y}.png")
        return tiles or None

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        Address.parse(listen)
        return listen

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if self.token is not None and self.token_file is not None:
            raise ValueError("give token or token_file, not both")
        if self.token_to_read and self.token is None and self.token_file is None:
            raise ValueError("token_to_read needs a token: set COUNTSTREAM_TOKEN or token_file")
        return self

    @property
    def address(self) -> Address:
        return Address.parse(self.listen)

    @property
    def tile_origin(self) -> str | None:
        """The origin of the map's tiles, for the content security policy, with * for any subdomain."""
        found = _TILES.fullmatch(self.map_tiles or "")
        return found["origin"].replace("{s}", "*") if found else None

    def read_token(self) -> str | None:
        """Return the token of `token` or `token_file`, if any. Raise InputError if it is too weak."""
        if self.token_file is not None:
            try:
                token = self.token_file.read_text("utf-8", errors="replace").strip()
            except OSError as error:
                raise InputError(f"token_file: cannot read {self.token_file}: {error.strerror}") from error
        elif self.token is not None:
            token = self.token.get_secret_value().strip()
        else:
            return None
        if len(token) < MIN_TOKEN_CHARACTERS or not (token.isascii() and token.isprintable()):
            raise InputError(
                f"the token must be at least {MIN_TOKEN_CHARACTERS} printable ASCII characters; "
                "`openssl rand -hex 24` makes one"
            )
        return token
