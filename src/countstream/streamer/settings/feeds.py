"""The settings for feeds, which are streams of JSON messages in another system's format."""

from pydantic import Field

from countstream.streamer.settings.fields import Group


class FeedSettings(Group):
    """Feeds"""

    feed: str | None = Field(
        None,
        description="Read JSON messages in another format than countstream's own. Give a mapping's FILE.toml, or one "
        "of ngsi-v2, ngsi-ld, sensorthings, eco-counter, telraam, vivacity, digitraffic and cloudevents.",
    )
    zeros_omitted: bool = Field(
        False,
        description="The senders leave out counts of 0. In an hour in which a station sent anything, whatever it did "
        "not send is taken to be 0.",
    )
    quiet_hours: int = Field(
        0,
        ge=0,
        le=72,
        description="With zeros_omitted: a station's silence of up to this many hours is taken for zeros, once the "
        "station sends again.",
    )


def is_feed_file(feed: str) -> bool:
    """Tell whether the setting `feed` is the path of a mapping file, and not the name of a built-in feed."""
    return "." in feed or "/" in feed
