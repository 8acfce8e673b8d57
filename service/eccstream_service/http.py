"""Just enough HTTP for scrapes and probes, on the event loop: a hung loop fails its probes."""

from __future__ import annotations

import asyncio
import contextlib
import re
import socket
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

from eccstream.net.io.socket_wire import Wire

MAX_CLIENTS = 64
_MAX_HEAD = 16 * 1024
_SECONDS = 10.0
_REQUEST_LINE = re.compile(rb"([A-Z]+) ([^ ?]+)\S* HTTP/1\.\d\r?\n")
_END_OF_HEAD = re.compile(rb"\n\r?\n")


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


Routes = Mapping[str, Callable[[], Response]]


class HttpServer:
    """Answers one GET or HEAD on each connection."""

    def __init__(self, most_clients: int) -> None:
        self._most_clients = most_clients
        self._clients: dict[asyncio.Task[None], Wire] = {}

    def accept(self, sock: socket.socket, routes: Routes) -> None:
        # The oldest gives way, so that clients who never speak cannot lock the probes out.
        for oldest in list(self._clients)[: 1 - self._most_clients]:
            oldest.cancel()
        wire = Wire(sock, protected=False)
        task = asyncio.create_task(self._serve(wire, routes))
        self._clients[task] = wire
        task.add_done_callback(lambda done: self._clients.pop(done).reset())

    async def _serve(self, wire: Wire, routes: Routes) -> None:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_SECONDS):
                await wire.write(self._answer(await _read_head(wire), routes))
            wire.close()

    def _answer(self, head: bytes, routes: Routes) -> bytes:
        request = _REQUEST_LINE.match(head)
        if not request or not _END_OF_HEAD.search(head):
            response = Response(HTTPStatus.BAD_REQUEST, b"not an HTTP/1 request of up to 16 KiB\n")
        elif request[1] not in (b"GET", b"HEAD"):
            response = Response(HTTPStatus.METHOD_NOT_ALLOWED, b"use GET\n")
        elif route := routes.get(request[2].decode("latin-1")):
            response = route()
        else:
            response = Response(HTTPStatus.NOT_FOUND, f"try {' '.join(routes)}\n".encode())
        return (
            f"HTTP/1.1 {response.status.value} {response.status.phrase}\r\n"
            f"Content-Type: {response.content_type}\r\n"
            f"Content-Length: {len(response.body)}\r\n"
            "Allow: GET, HEAD\r\nConnection: close\r\n\r\n"
        ).encode() + (b"" if head.startswith(b"HEAD ") else response.body)


async def _read_head(wire: Wire) -> bytes:
    head = b""
    while len(head) < _MAX_HEAD and not _END_OF_HEAD.search(head):
        await wire.readable()
        data = wire.take(_MAX_HEAD - len(head))
        if data == b"":
            break
        head += data or b""
    return head
