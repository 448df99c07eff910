"""Runs the demo with its dashboard, by sending the scenario through a daemon in a temporary folder."""

import asyncio
import os
import sys
import tempfile
import webbrowser
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.daemon import embedded
from countstream.streamer.daemon.daemon import warm_up
from countstream.streamer.daemon.tasks import on_stop_signal
from countstream.streamer.demo.scenario import CREDIT, FAULTS, PLAY_TIME, SCORE_TIME, Scenario, load_scenario
from countstream.streamer.demo.terminal import introduction, say, summary
from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import Address, WebSettings
from countstream.streamer.web.backend import Backend
from countstream.streamer.web.server import ListenError, serving
from countstream.streamer.wire.outgoing import encode_counts

SECONDS_PER_HOUR = 1.5
HOURS_PER_BATCH = 1000  # while the history is loaded
NOTICE = (
    f"Demo: real pedestrians, an hour every {SECONDS_PER_HOUR} s, with faults staged at "
    f"{' and '.join(fault.station for fault in FAULTS)}. Open a station for its forecast. Counts: {CREDIT}."
)


def run_demo(web: WebSettings) -> None:
    """Play the scenario an hour at a time, until it is interrupted."""
    scenario = load_scenario()
    say(introduction(scenario))
    compile_engine()  # This shows a progress bar if numba has to compile.
    warm_up()  # The daemon would load the remaining kernels on a thread, which Ctrl-C would have to wait for.
    with tempfile.TemporaryDirectory(prefix="countstream-demo-") as folder:
        # The user's own settings play no part, or the demo could end up on their broker or in their state.
        asyncio.run(_play(scenario, Settings.model_validate({"state": Path(folder)}), web))


async def _play(scenario: Scenario, settings: Settings, web: WebSettings) -> None:
    async with embedded(settings, scenario.stations) as backend, AsyncExitStack() as stack:
        await _send(backend, scenario, int(scenario.sent.time[0]), PLAY_TIME, HOURS_PER_BATCH)
        address = await _listen(stack, backend, web)
        show = asyncio.create_task(_show(backend, scenario, f"http://{address}"))
        with on_stop_signal(show.cancel), suppress(asyncio.CancelledError):
            await show


async def _show(backend: Backend, scenario: Scenario, url: str) -> None:
    minutes = (SCORE_TIME - PLAY_TIME) / HOUR * SECONDS_PER_HOUR / 60
    say(["", f"Dashboard: {url}", f"The score follows in {minutes:.0f} minutes, once both faults end. Ctrl-C stops."])
    if _has_desktop():
        await asyncio.to_thread(webbrowser.open, url)
    await _send(backend, scenario, PLAY_TIME, SCORE_TIME, 1, SECONDS_PER_HOUR)
    await _summarise(backend, scenario)
    await _send(backend, scenario, SCORE_TIME, int(scenario.sent.time[-1]) + HOUR, 1, SECONDS_PER_HOUR)
    say(["", f"That was the last hour. The dashboard stays at {url} until Ctrl-C."])
    await asyncio.Event().wait()


async def _listen(stack: AsyncExitStack, backend: Backend, web: WebSettings) -> Address:
    try:
        return await stack.enter_async_context(serving(backend, web, NOTICE))
    except ListenError:
        any_port = web.model_copy(update={"listen": str(web.address._replace(port=0))})
        address = await stack.enter_async_context(serving(backend, any_port, NOTICE))
        say([f"{web.listen} is taken, so the demo uses port {address.port}."])
        return address


async def _send(backend: Backend, scenario: Scenario, start: int, end: int, hours: int, pause: float = 0) -> None:
    for time in range(start, end, hours * HOUR):
        await asyncio.sleep(pause)
        receipt = await backend.submit(encode_counts(scenario.between(time, min(time + hours * HOUR, end))))
        if receipt.refusals:
            raise FatalError(f"the daemon refused a count of the demo: {receipt.refusals[0].reason}")


async def _summarise(backend: Backend, scenario: Scenario) -> None:
    for lines in await backend.inspect(lambda _, engine: summary(scenario, engine)):
        say(lines)


def _has_desktop() -> bool:
    """Tell whether there is a desktop. Without one, `webbrowser` would start a text browser in this terminal."""
    graphical = sys.platform in ("darwin", "win32") or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    return graphical and sys.stdout.isatty()
