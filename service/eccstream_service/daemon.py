"""The process: it starts what is configured, reloads on SIGHUP, and drains on SIGTERM."""

from __future__ import annotations

import asyncio
import signal
from collections.abc import Callable

from eccstream._version import __version__
from eccstream.errors import EccError
from eccstream_service import process
from eccstream_service.admission import Connections
from eccstream_service.config import Config
from eccstream_service.folders import Folders
from eccstream_service.listeners import Listeners
from eccstream_service.log import Log
from eccstream_service.metrics import Duties
from eccstream_service.monitor import Monitor
from eccstream_service.ports import Ports
from eccstream_service.receivers import Receivers


class Daemon:
    """`load` reads the configuration anew."""

    def __init__(
        self, config: Config, load: Callable[[], Config], log: Log, event_loop: str
    ) -> None:
        self._config, self._load, self._log, self._event_loop = config, load, log, event_loop
        self._signalled = asyncio.Event()
        self._draining = asyncio.Event()
        self._out_of_patience = asyncio.Event()
        self._ports = Ports(log)
        self._connections = Connections(log)
        self._listeners = Listeners(self._connections, self._ports, log)
        self._receivers, self._folders = Receivers(log), Folders(log)
        duties = Duties(self._listeners, self._receivers, self._folders)
        self._monitor = Monitor(duties, self._draining, log, event_loop)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(self._on_stray_error)
        loop.add_signal_handler(signal.SIGHUP, self._signalled.set)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._on_stop)
        await self._apply(self._config)
        self._log.write("info", "ready", version=__version__, event_loop=self._event_loop)
        while await self._signalled.wait() and not self._draining.is_set():
            self._signalled.clear()
            await self._reload()
        await self._drain()
        self._ports.change([])
        self._log.write("info", "stopped")

    async def _apply(self, config: Config) -> None:
        monitor_ports = self._monitor.ports(config)
        async with self._receivers.applying(config.receivers):
            await self._listeners.apply(config, monitor_ports)
        self._folders.apply(config.folders)
        self._config, self._log.form = config, config.log_format
        self._connections.most = process.room_for_connections(config, self._log)
        for address in map(self._ports.address_of, monitor_ports):
            self._log.write("info", "metrics", address=address, page=f"http://{address}/")

    async def _reload(self) -> None:
        try:
            await self._apply(self._load())
        except EccError as error:
            self._log.write("error", "reload_failed", error=f"{error}; nothing was changed")
        else:
            self._log.write("info", "reloaded")

    def _on_stray_error(self, _: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
        what = f"{context['message']}: {context.get('exception')!r}"
        self._log.write_sparingly("error", "internal_error", error=what)

    def _on_stop(self) -> None:
        if self._draining.is_set():
            self._out_of_patience.set()
        self._draining.set()
        self._signalled.set()

    async def _drain(self) -> None:
        connections, seconds = self._connections, self._config.drain_timeout
        self._listeners.stop_accepting(self._monitor.ports(self._config))
        self._log.write("info", "draining", connections=len(connections), seconds=seconds)
        self._folders.stop()
        ended = asyncio.create_task(self._work_ended())
        told_again = asyncio.create_task(self._out_of_patience.wait())
        await asyncio.wait({ended, told_again}, timeout=seconds, return_when="FIRST_COMPLETED")
        process.exit_soon_regardless()
        connections.abort()
        self._folders.abort()
        await ended
        await self._listeners.stop()

    async def _work_ended(self) -> None:
        await asyncio.gather(
            self._connections.ended(), self._receivers.stop(), self._folders.ended()
        )


def serve(config: Config, load: Callable[[], Config]) -> int:
    """Run until a signal, and return the exit status."""
    log = Log(config.log_format)
    event_loop, loop_factory = process.choose_event_loop()
    process.tune_interpreter()

    async def run() -> None:
        await Daemon(config, load, log, event_loop).run()

    try:
        with asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(run())
    except EccError as error:
        log.write("error", "cannot_start", error=error)
        return 1
    finally:
        log.close()
    return 0
