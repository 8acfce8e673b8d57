"""Just enough HTTP for scrapes, probes and the page, on the event loop: a hung loop fails them."""

from __future__ import annotations

import asyncio
import contextlib
import socket
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

import h11

from eccstream.net.io.socket_wire import Wire

MAX_CLIENTS = 64
_MAX_HEAD = 16 * 1024
_SECONDS = 10.0
_HEADERS = (
    ("Allow", "GET, HEAD"),
    ("Cache-Control", "no-store"),
    ("Connection", "close"),
    ("X-Content-Type-Options", "nosniff"),
)


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


Routes = Mapping[str, Callable[[str], Awaitable[Response]]]
"""By path. Each is given the request's Host, which is empty if it has none."""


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
        task = asyncio.create_task(_serve(wire, routes))
        self._clients[task] = wire
        task.add_done_callback(lambda done: self._clients.pop(done).reset())


async def _serve(wire: Wire, routes: Routes) -> None:
    http = h11.Connection(h11.SERVER, max_incomplete_event_size=_MAX_HEAD)
    with contextlib.suppress(OSError):
        async with asyncio.timeout(_SECONDS):
            request = await _read_request(http, wire)
            status, body, content_type, headers = await _answer(request, routes)
            headers += (("Content-Type", content_type), ("Content-Length", str(len(body))))
            head = h11.Response(
                status_code=status, reason=status.phrase, headers=[*headers, *_HEADERS]
            )
            wants_body = not request or request.method != b"HEAD"
            await wire.write(http.send(head) + (body if wants_body else b""))
        wire.close()


async def _read_request(http: h11.Connection, wire: Wire) -> h11.Request | None:
    try:
        while (event := http.next_event()) is h11.NEED_DATA:
            await wire.readable()
            if (data := wire.take(_MAX_HEAD)) is not None:
                http.receive_data(data)
    except h11.RemoteProtocolError:
        return None
    return event if isinstance(event, h11.Request) else None


async def _answer(request: h11.Request | None, routes: Routes) -> Response:
    if not request:
        return Response(HTTPStatus.BAD_REQUEST, b"not an HTTP/1 request of up to 16 KiB\n")
    if request.method not in (b"GET", b"HEAD"):
        return Response(HTTPStatus.METHOD_NOT_ALLOWED, b"use GET\n")
    if route := routes.get(request.target.partition(b"?")[0].decode("latin-1")):
        return await route(dict(request.headers).get(b"host", b"").decode("latin-1"))
    return Response(HTTPStatus.NOT_FOUND, f"try {' '.join(routes)}\n".encode())
