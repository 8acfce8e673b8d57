"""What the metrics port answers, and to whom."""

from __future__ import annotations

import asyncio
import functools
import ipaddress
import re
import socket
from http import HTTPStatus

from prometheus_client import generate_latest

from eccstream import page
from eccstream.net.address import TcpAddress
from eccstream_service.admission import is_allowed
from eccstream_service.config import Config
from eccstream_service.http import MAX_CLIENTS, HttpServer, Response, Routes
from eccstream_service.link_summary import of_listener, of_receiver
from eccstream_service.log import Log
from eccstream_service.metrics import Duties, make_registry
from eccstream_service.ports import Port

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# How old a folder's state may be, in seconds. Reading that of a huge one takes about one.
_SCRAPE_AGE, _PAGE_AGE = 60.0, 1.0
_LOOK_SECONDS = 2.0  # then the state from before is given, so that a dead disk fails no scrape
_BUSY_REFRESH, _QUIET_REFRESH = 5, 30


class Monitor:
    def __init__(self, duties: Duties, draining: asyncio.Event, log: Log, event_loop: str) -> None:
        self._draining, self._log = draining, log
        self._listeners, self._receivers, self._folders = duties
        self._registry = make_registry(duties, log, event_loop)
        # Two servers, so that strangers who never speak displace no scrape.
        self._allowed, self._others = HttpServer(MAX_CLIENTS // 2), HttpServer(MAX_CLIENTS // 2)

    def ports(self, config: Config) -> list[Port]:
        admit = functools.partial(self._admit, config)
        return [Port("the metrics port", config.metrics, admit)] if config.metrics else []

    def _admit(self, config: Config, sock: socket.socket, peer: TcpAddress | None) -> None:
        # A kubelet or a load balancer probes from an address that nobody can know in advance.
        probes = {"/healthz": self._health, "/readyz": self._readiness}
        private: Routes = {"/": functools.partial(self._page, config), "/metrics": self._metrics}
        if (peer and peer.is_loopback) or is_allowed(peer, config.allow):
            self._allowed.accept(sock, {**private, **probes})
        else:
            refusal = functools.partial(self._refusal, peer)
            self._others.accept(sock, {**dict.fromkeys(private, refusal), **probes})

    async def _health(self, host: str) -> Response:
        return Response(HTTPStatus.OK, b"ok\n")

    async def _readiness(self, host: str) -> Response:
        if self._draining.is_set():
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, b"draining\n")
        return Response(HTTPStatus.OK, b"ready\n")

    async def _metrics(self, host: str) -> Response:
        await self._folders.look(_SCRAPE_AGE, _LOOK_SECONDS)
        return Response(HTTPStatus.OK, generate_latest(self._registry), _METRICS_TYPE)

    async def _page(self, config: Config, host: str) -> Response:
        if not _is_our_host(host, config):
            advice = b"use this machine's address, or give this name to eccstreamd --page-host\n"
            return Response(HTTPStatus.FORBIDDEN, advice)
        await self._folders.look(_PAGE_AGE, _LOOK_SECONDS)
        folders = [folder.as_shown() for folder in self._folders]
        links = [*map(of_listener, self._listeners), *map(of_receiver, self._receivers)]
        is_busy = any(folder.is_running for folder in self._folders)
        refresh = _BUSY_REFRESH if is_busy else _QUIET_REFRESH
        text = await asyncio.to_thread(page.render, folders, links, refresh=refresh)
        policy = "Content-Security-Policy", f"{page.CONTENT_POLICY}; frame-ancestors 'none'"
        return Response(HTTPStatus.OK, text.encode(), "text/html; charset=utf-8", (policy,))

    async def _refusal(self, peer: TcpAddress | None, host: str) -> Response:
        error = "the peer is not in allow"
        self._log.write_sparingly("warning", "metrics_refused", peer=peer, error=error)
        return Response(HTTPStatus.FORBIDDEN, f"{error}\n".encode())


def _is_our_host(host: str, config: Config) -> bool:
    """Any web site can point a name of its own at us, and a browser would let it read the page."""
    name = re.sub(r":\d*$", "", host).strip("[]").rstrip(".").lower()
    try:
        ipaddress.ip_address(name)
    except ValueError:
        own = config.metrics.host.lower() if config.metrics else ""
        return name in ("", "localhost", own, *config.page_host)
    return True
