"""The store role: keep a stream as a fresh container, and acknowledge it once it is on disk."""

from __future__ import annotations

import contextlib
import functools
import os
import secrets
import shutil
from datetime import UTC, datetime
from pathlib import Path

from eccstream.disk.output import AtomicFile
from eccstream.errors import EccError
from eccstream.net.async_files import ContainerWriter, new_file, on_disk
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io.coder import Coder
from eccstream.net.oneshot.receipt import Receipt, Tally, refusal_json
from eccstream.stream.encoder import Encoder
from eccstream.text import format_size, printable
from eccstream_service.config import ListenerConfig
from eccstream_service.connection import OUT_OF_DESCRIPTORS, Connection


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
    digester = Coder(statistics.received)
    async with new_file(config.dir / name) as file:
        writer = ContainerWriter(file, encoder, statistics.sent)
        while payload:
            if tally.payload_bytes + len(payload) > config.max_size:
                raise LinkError(
                    f"it is over the limit of {format_size(config.max_size)} (max_size)",
                    LinkReason.SIZE_LIMIT,
                )
            await digester.run(functools.partial(tally.add, payload), len(payload))
            await _check_space(config, encoder.pending + len(payload))
            await writer.write(payload)
            receiver.held_downstream = encoder.pending
            del payload
            payload = await receiver.read()
        await writer.finish()
        await _check_space(config, 0)
        await on_disk(functools.partial(_publish, connection, file, name))
    return tally.receipt(name)


def _publish(connection: Connection, file: AtomicFile, name: str) -> None:
    """Commit and record in one step, so that a shutdown cannot come between the two."""
    size = os.fstat(file.fileno()).st_size
    file.commit()
    connection.stored = name, size


async def _check_space(config: ListenerConfig, coming: int) -> None:
    assert config.dir is not None
    usage = await on_disk(functools.partial(shutil.disk_usage, config.dir))
    if usage.free - coming < config.min_free:
        raise LinkError(
            f"it would leave less than {format_size(config.min_free)} free (min_free)",
            LinkReason.DISK,
        )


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
