"""The settings for having the daemon fit one of the offline models at regular intervals."""

from typing import Literal

from pydantic import Field

from countstream.streamer.settings.fields import Group

ModelName = Literal["glm", "zeger", "davis", "mcem", "jlcss", "whittaker"]


class FullFitSettings(Group):
    """Scheduled full model"""

    full_model: ModelName | None = Field(
        None,
        description="One of the models of the `fit` command. The daemon fits it to each series' history regularly, "
        "and publishes a summary.",
    )
    full_model_days: int = Field(28, ge=1, le=365, description="The days between two fits of full_model to a series.")
