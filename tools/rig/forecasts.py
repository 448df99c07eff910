"""The forecasts that an undisturbed daemon publishes."""

import time
from collections.abc import Sequence

from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.forecasts import Forecaster
from countstream.streamer.parts.assembler import Assembler
from countstream.streamer.pipeline import Rules
from countstream.streamer.settings import Settings
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.outgoing import Message, encode_forecast


def daily_forecasts(messages: Sequence[bytes], hours: int) -> list[Message]:
    engine, rules = Engine(Settings(), Stations()), Rules.of(Settings(), Stations())
    assembler = Assembler(rules.stations, rules.zeros, rules.settings.max_series, rules.settings.history_days)
    forecaster, forecasts = Forecaster(engine, hours), []
    for item, _ in decode(messages, Stations(), int(time.time())).steps:
        if isinstance(item, Mark):
            engine.mark(item)
        else:
            forecasts += forecaster.feed(assembler.take(item).counts).forecasts
    return [encode_forecast(*forecast) for forecast in forecasts]
