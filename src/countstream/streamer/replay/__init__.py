"""Runs the daemon's engine over counts from a file or a data frame, with no Kafka and no stored state."""

from countstream.streamer.replay.run import Replay, run

__all__ = ["Replay", "run"]
