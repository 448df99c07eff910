from pydantic import Field

from countstream.streamer.settings.fields import Group


class FeedSettings(Group):
    """Feeds"""

    feed: str | None = Field(
        None,
        description="How messages of another shape become counts: a mapping's FILE.toml, or one of ngsi-v2, ngsi-ld, "
        "sensorthings, eco-counter, telraam, vivacity, digitraffic and cloudevents.",
    )
    zeros_omitted: bool = Field(
        False, description="Senders leave out their zeros: in an hour in which a station sent anything, the rest is 0."
    )
    quiet_hours: int = Field(
        0,
        ge=0,
        le=72,
        description="With zeros_omitted, a station that returns after this many hours or fewer had zeros.",
    )


def is_feed_file(feed: str) -> bool:
    """Rather than the name of a built-in feed."""
    return "." in feed or "/" in feed
