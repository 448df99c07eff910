"""The forecasts that an undisturbed daemon publishes."""

import time
from collections.abc import Sequence

from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.forecasts import Forecaster
from countstream.streamer.engine.engine import Engine
from countstream.streamer.parts.assembler import Assembler
from countstream.streamer.settings import Settings
from countstream.streamer.store.journal import Rules
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.outgoing import Message


def daily_forecasts(messages: Sequence[bytes], hours: int) -> list[Message]:
    engine, rules = Engine(Settings(), Stations()), Rules.of(Settings(), Stations())
    assembler, forecaster = Assembler(rules.stations, rules.zeros, rules.settings.max_series), Forecaster(engine, hours)
    for item, _ in decode(messages, Stations(), int(time.time())).steps:
        if isinstance(item, Mark):
            engine.mark(item)
        else:
            forecaster.feed(assembler.take(item).counts)
    return list(forecaster.take() or ())
