"""What the metrics port answers, and to whom."""

from __future__ import annotations

import asyncio
import functools
import socket
from http import HTTPStatus

from prometheus_client import generate_latest

from eccstream.net.address import TcpAddress
from eccstream_service.admission import is_allowed
from eccstream_service.config import Config
from eccstream_service.http import MAX_CLIENTS, HttpServer, Response
from eccstream_service.listeners import Listeners
from eccstream_service.log import Log
from eccstream_service.metrics import make_registry
from eccstream_service.ports import Port
from eccstream_service.receivers import Receivers

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Monitor:
    def __init__(
        self,
        listeners: Listeners,
        receivers: Receivers,
        draining: asyncio.Event,
        log: Log,
        event_loop: str,
    ) -> None:
        self._draining, self._log = draining, log
        self._registry = make_registry(listeners, receivers, log, event_loop)
        # Two servers, so that strangers who never speak displace no scrape.
        self._allowed, self._others = HttpServer(MAX_CLIENTS // 2), HttpServer(MAX_CLIENTS // 2)

    def ports(self, config: Config) -> list[Port]:
        admit = functools.partial(self._admit, config)
        return [Port("the metrics port", config.metrics, admit)] if config.metrics else []

    def _admit(self, config: Config, sock: socket.socket, peer: TcpAddress | None) -> None:
        # A kubelet or a load balancer probes from an address that nobody can know in advance.
        probes = {"/healthz": self._health, "/readyz": self._readiness}
        private = {"/metrics": self._metrics}
        if (peer and peer.is_loopback) or is_allowed(peer, config.allow):
            self._allowed.accept(sock, private | probes)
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
        return Response(HTTPStatus.OK, generate_latest(self._registry), _METRICS_TYPE)

    async def _refusal(self, peer: TcpAddress | None, host: str) -> Response:
        error = "the peer is not in allow"
        self._log.write_sparingly("warning", "metrics_refused", peer=peer, error=error)
        return Response(HTTPStatus.FORBIDDEN, f"{error}\n".encode())
