"""All settings, as pydantic models with a module for each group. `loading` combines their sources."""

from countstream.streamer.settings.loading import Settings, load_settings

__all__ = ["Settings", "load_settings"]
