"""The store role: keep a stream as a fresh container, and acknowledge it once it is on disk."""

from __future__ import annotations

import contextlib
import functools
import os
import secrets
import shutil
import threading
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from eccstream.disk.output import AtomicFile
from eccstream.errors import EccError
from eccstream.net.async_files import new_file, on_disk
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io.coder import Coder
from eccstream.net.oneshot.receipt import Receipt, Tally, refusal_json
from eccstream.stream.encoder import Encoder
from eccstream.text import format_size, printable
from eccstream_service.connection import OUT_OF_DESCRIPTORS, Connection

_TURNS_BY_DISK: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)


def prepare_folder(folder: Path) -> None:
    """Fail at the start, not at the first upload."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        AtomicFile(folder / _new_name()).discard()
    except OSError as error:
        raise EccError(
            f"cannot store in {printable(str(folder))}: {describe(error)}; "
            "name a folder that this user can write to"
        ) from error


async def store(connection: Connection) -> None:
    try:
        receipt = await _keep(connection)
    except LinkError as failure:
        await _refuse(connection, failure)
    except OSError as error:
        reason = LinkReason.DESCRIPTORS if error.errno in OUT_OF_DESCRIPTORS else LinkReason.DISK
        await _refuse(connection, LinkError(f"cannot write: {describe(error)}", reason))
    else:
        # The file is kept whether or not the sender stayed to hear of it.
        await _answer(connection, receipt.to_json(), end=True)


async def _keep(connection: Connection) -> Receipt:
    config, statistics, tally = connection.config, connection.statistics, Tally()
    assert config.dir is not None
    receiver = connection.receiver(connection.client, connection.holding(), until_close=True)
    payload = await receiver.read()  # a stranger never gets as far as a file
    name, encoder = _new_name(), Encoder(config.code, config.span)
    digester, coder = Coder(statistics.received), Coder(statistics.sent)
    async with new_file(config.dir / name) as file:

        async def append(encode: Callable[[], bytes], size: int) -> None:
            if frames := await coder.run(encode, encoder.pending + size):
                await on_disk(functools.partial(_write_if_room, file, frames, config.min_free))

        while payload:
            if tally.payload_bytes + len(payload) > config.max_size:
                raise LinkError(
                    f"it is over the limit of {format_size(config.max_size)} (max_size)",
                    LinkReason.SIZE_LIMIT,
                )
            await digester.run(functools.partial(tally.add, payload), len(payload))
            await append(functools.partial(encoder.feed, payload), len(payload))
            receiver.held_downstream = encoder.pending
            del payload
            payload = await receiver.read()
        await append(encoder.finish, 0)
        await on_disk(functools.partial(_publish, connection, file, name))
    return tally.receipt(name)


def _publish(connection: Connection, file: AtomicFile, name: str) -> None:
    """Commit and record in one step, so that a shutdown cannot come between the two."""
    size = os.fstat(file.fileno()).st_size
    file.commit()
    connection.stored = name, size


def _write_if_room(file: AtomicFile, frames: bytes, min_free: int) -> None:
    """Look and write in one turn, or several uploads would all count on the same free space."""
    with _TURNS_BY_DISK[os.fstat(file.fileno()).st_dev]:
        if shutil.disk_usage(file.folder or ".").free - len(frames) < min_free:
            raise LinkError(
                f"it would leave less than {format_size(min_free)} free (min_free)", LinkReason.DISK
            )
        file.write(frames)


async def _refuse(connection: Connection, failure: LinkError) -> None:
    connection.note(failure)
    if connection.statistics.received.wire_bytes and failure.reason != LinkReason.NOT_OURS:
        await _answer(connection, refusal_json(str(failure)), end=False)


async def _answer(connection: Connection, line: str, *, end: bool) -> None:
    encoder, sent = Encoder(connection.config.code, live=True), connection.statistics.sent
    payload = f"{line}\n".encode()
    frames = encoder.feed(payload) + (encoder.finish() if end else encoder.flush())
    with contextlib.suppress(LinkError):
        await connection.client.write(frames)
        sent.payload_bytes, sent.wire_bytes, sent.frames = len(payload), len(frames), encoder.frames


def _new_name() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(8)}.ecc"
