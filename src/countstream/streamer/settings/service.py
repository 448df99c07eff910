"""The settings of the daemon's process: its state folder, logging, metrics and health check."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from countstream.streamer.settings.fields import Group


class ServiceSettings(Group):
    """The daemon"""

    state: Path = Field(
        Path("state"),
        description="The folder in which the daemon keeps its state. Only one daemon may use it at a time.",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="Only messages of this level or a higher one are logged."
    )
    metrics_stations: int = Field(
        200,
        ge=0,
        le=100_000,
        description="How many stations get metrics of their own. Those that have been silent longest are chosen first.",
    )
    stuck_seconds: int = Field(
        300, ge=1, le=86_400, description="/healthz fails once work has been waiting this long with no progress."
    )
