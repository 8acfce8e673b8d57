"""The receive role: keep the files that `eccstream send` sends over a one-way link."""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from math import inf

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from eccstream.errors import EccError
from eccstream.net.address import SerialAddress
from eccstream.net.io import serial_port
from eccstream.net.oneshot.datagrams import UdpAddress, listen
from eccstream.net.oneshot.gathering import split_sectors
from eccstream.net.oneshot.intake import Intake
from eccstream.net.oneway.collecting import Slicer
from eccstream.net.oneway.inbox import DiskShelf, Inbox
from eccstream.net.oneway.receiving import FILE_OUTCOMES, FRAME_OUTCOMES, Receiver
from eccstream_service.config import ListenerConfig
from eccstream_service.log import Log
from eccstream_service.store import prepare_folder

_MOST_BACKLOG = 128 << 20  # two minutes at the usual rate, for a disk that is slow to sync
_REOPEN_SECONDS = 0.5
_LAST_SECONDS = 0.2  # for what the system still holds at a stop


class Receiving:
    """A thread that reads one link into one folder. A device is opened whenever it is there."""

    def __init__(self, config: ListenerConfig, log: Log) -> None:
        assert config.dir and isinstance(config.listen, UdpAddress | SerialAddress)
        prepare_folder(config.dir)
        self.name, self.address = config.name, config.listen
        self.rejected, self.last_heard, self.is_up = 0, 0.0, False
        self._config, self._log = config, log
        inbox = Inbox(str(config.dir), config.max_size, config.min_free)
        shelf, patience = DiskShelf(inbox.path, config.min_free), config.idle_timeout or inf
        self.receiver = Receiver(inbox, shelf, self._say, config.stall_timeout, patience)
        self._stop_at = inf
        self._said = ""
        if isinstance(self.address, SerialAddress):
            serial_port.require_pyserial()
        first = self._open() if isinstance(self.address, UdpAddress) else self._try_open()
        self._thread = threading.Thread(target=self._run, args=[first], daemon=True)
        self._thread.start()

    async def stop(self) -> None:
        """Finish what has arrived so far, and report what is missing."""
        self._stop_at = time.monotonic()
        while self._thread.is_alive():
            await asyncio.sleep(0.01)

    def _open(self) -> Intake:
        if isinstance(self.address, UdpAddress):
            intake, self.address = listen(self.address, _MOST_BACKLOG, self._config.allow)
        else:
            with serial_port.open_port(self.address, self._config.baud) as port:
                intake = Intake(port.fileno(), _MOST_BACKLOG)
            self._say_once("info", "device_opened")
        self.is_up = True
        return intake

    def _try_open(self) -> Intake | None:
        try:
            return self._open()
        except (EccError, OSError) as error:
            self._say_once("warning", "device_lost", str(error))
            return None

    def _run(self, intake: Intake | None) -> None:
        while True:
            if intake:
                with closing(intake):
                    self._read(intake)
            self.is_up = False
            if self._stop_at < inf:
                return self.receiver.close(time.monotonic())
            if intake:
                self._say_once("warning", "device_lost", "it was unplugged or hung up")
            self._feed([], time.monotonic())
            time.sleep(_REOPEN_SECONDS)
            intake = self._try_open()

    def _read(self, intake: Intake) -> None:
        sectors_in = Slicer().sectors if isinstance(self.address, SerialAddress) else split_sectors
        for batch in intake:
            if sectors := sectors_in(batch.data):
                self.last_heard = time.time()
            if batch.rejected:
                self.rejected += batch.rejected
                why = "their sender is not in allow, or is not eccstream"
                self._say("warning", "datagrams_rejected", error=why)
            self._feed(sectors, batch.time)
            if batch.time > self._stop_at + _LAST_SECONDS:
                return

    def _feed(self, sectors: list[bytes], now: float) -> None:
        try:
            self.receiver.feed(sectors, now)
        except Exception as error:  # nobody is there to start a receiver again
            self._say("error", "internal_error", error=repr(error))

    def _say(self, level: str, event: str, /, **fields: object) -> None:
        """What is said of a send is its record, and none of that is left out."""
        write = self._log.write if "send" in fields else self._log.write_sparingly
        write(level, event, listener=self.name, **fields)

    def _say_once(self, level: str, event: str, error: str | None = None) -> None:
        if (said := f"{event} {error}") != self._said:
            self._said = said
            self._say(level, event, device=self.address, error=error)


def receive_metrics(receivers: Iterable[Receiving]) -> Iterator[Metric]:
    def counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
        return CounterMetricFamily(
            f"eccstream_receive_{name}", meaning, labels=["listener", *labels]
        )

    def gauge(name: str, meaning: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"eccstream_receive_{name}", meaning, labels=["listener"])

    files = counter("files_total", "Sent files, by what became of them.", "outcome")
    frames = counter("frames_total", "Frames that arrived, whole or in part.", "outcome")
    size = counter("bytes_total", "Size of the files that were received.")
    rejected = counter("rejected_datagrams_total", "Datagrams not from allow, or not of our size.")
    heard = gauge("last_heard_timestamp_seconds", "When anything last arrived; 0 if nothing has.")
    up = gauge("up", "Whether the socket or the serial device is open.")
    for each in receivers:
        for outcome in FILE_OUTCOMES:
            files.add_metric([each.name, outcome], each.receiver.files[outcome])
        for outcome in FRAME_OUTCOMES:
            frames.add_metric([each.name, outcome], each.receiver.frames[outcome])
        size.add_metric([each.name], each.receiver.received_bytes)
        rejected.add_metric([each.name], each.rejected)
        heard.add_metric([each.name], each.last_heard)
        up.add_metric([each.name], each.is_up)
    yield from (files, frames, size, rejected, heard, up)
