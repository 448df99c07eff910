from pathlib import Path
from typing import Literal

from pydantic import Field

from countstream.streamer.settings.fields import Group


class ServiceSettings(Group):
    """The daemon"""

    state: Path = Field(Path("state"), description="The folder for the daemon's state; one process at a time.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least that is logged.")
    metrics_stations: int = Field(
        200, ge=0, le=100_000, description="The most stations with metrics of their own; the longest silent come first."
    )
    stuck_seconds: int = Field(
        300, ge=1, le=86_400, description="/healthz fails once work has been waiting this long with no progress."
    )
