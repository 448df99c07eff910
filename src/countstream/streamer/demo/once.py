"""The demo without its dashboard. That needs only the engine, so nothing else is imported or compiled."""

from countstream.streamer.compiling import compile_engine
from countstream.streamer.demo.scenario import SETTLED, load_scenario
from countstream.streamer.demo.summary import introduction, summary
from countstream.streamer.demo.terminal import say
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.engine import EngineSettings


def run_once() -> None:
    scenario = load_scenario()
    say(introduction(scenario))
    compile_engine()
    engine = Engine(EngineSettings.model_validate({}), scenario.stations)
    engine.feed(scenario.between(0, SETTLED))
    say(summary(scenario, engine))
