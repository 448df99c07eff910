"""The demo without its dashboard. That needs only the engine, so nothing else is imported or compiled."""

from countstream.streamer.demo.scenario import SETTLED, load_scenario
from countstream.streamer.demo.summary import introduction, summary
from countstream.streamer.demo.terminal import announcing_compilation, say
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.engine import EngineSettings


def run_once() -> None:
    scenario = load_scenario()
    say(introduction(scenario))
    with announcing_compilation():
        engine = Engine(EngineSettings.model_validate({}), scenario.stations)
        engine.feed(scenario.between(0, SETTLED))
        say(summary(scenario, engine))
