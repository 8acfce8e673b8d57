"""What each role does with a connection."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable

from eccstream.codes.spec import parse_spec
from eccstream.net.errors import LinkError
from eccstream.net.framed.sender import ContainerSender
from eccstream.net.io.pump import pump
from eccstream.net.io.socket_wire import Wire
from eccstream.net.link.factory import Link
from eccstream.stream.encoder import FrameCutter
from eccstream_service.connection import Connection
from eccstream_service.store import store


async def wrap(connection: Connection) -> None:
    link = await connection.connect_link()
    await _tunnel(connection, plain=connection.client, link=link)


async def unwrap(connection: Connection) -> None:
    link = await connection.accept_link()
    # Before the peer has sent any data: the server may be the one to speak first.
    plain = await connection.connect(protected=False)
    await _tunnel(connection, plain=plain, link=link)


async def encode(connection: Connection) -> None:
    config, client = connection.config, connection.client
    sender = ContainerSender(
        client,
        FrameCutter(parse_spec(config.code), config.span),
        connection.statistics.sent,
        connection.holding(),
    )
    await _carry(connection, pump(sender, client))


async def decode(connection: Connection) -> None:
    receiver = connection.receiver(connection.client, connection.holding(), until_close=True)
    await _carry(connection, pump(receiver, connection.client))


async def _tunnel(connection: Connection, plain: Wire, link: Link) -> None:
    try:
        async with asyncio.TaskGroup() as directions:
            directions.create_task(_carry(connection, link.send_from(plain)))
            directions.create_task(_carry(connection, pump(link.outlet, plain)))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None


async def _carry(connection: Connection, direction: Awaitable[LinkError | None]) -> None:
    if failure := await direction:
        connection.note(failure)


ROLES = {"wrap": wrap, "unwrap": unwrap, "encode": encode, "decode": decode, "store": store}
