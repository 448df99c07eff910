from typing import Literal

from pydantic import Field

from countstream.streamer.settings.fields import Group

ModelName = Literal["glm", "zeger", "davis", "mcem", "jlcss", "whittaker"]


class FullFitSettings(Group):
    """Scheduled full model"""

    full_model: ModelName | None = Field(
        None, description="An offline model that the daemon fits to each series' history, publishing its summary."
    )
    full_model_days: int = Field(28, ge=1, le=365, description="Days between two fits of the full model to a series.")
