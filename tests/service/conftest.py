import contextlib
from typing import NamedTuple

import pytest

from tests.net.peers import listening, port_of
from tests.net.relay import relay
from tests.service.daemons import Daemon


class Tunnel(NamedTuple):
    wrap: Daemon
    unwrap: Daemon


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start(cleanup):
    """Start a daemon that is killed when the test ends. A role listens on a free port."""

    def start(role, *arguments, **options):
        listen = () if role in ("run", "guard") or "--listen" in arguments else ("--listen", 0)
        daemon = Daemon(role, *listen, *arguments, **options)
        cleanup.callback(daemon.stop)
        return daemon

    return start


@pytest.fixture
def tunnel_to(start, cleanup):
    """Start a wrap and an unwrap in front of a port, with a relay between if one is described."""

    def tunnel_to(port, *arguments, prelude="", **link):
        unwrap = start("unwrap", "--connect", port, *arguments, prelude=prelude)
        far = cleanup.enter_context(relay(unwrap.port, **link)) if link else unwrap.port
        return Tunnel(start("wrap", "--connect", far, *arguments, prelude=prelude), unwrap)

    return tunnel_to


@pytest.fixture
def backend():
    """A listener whose connections the test accepts itself."""
    with listening() as listener:
        yield listener


@pytest.fixture
def unwrap_to_backend(start, backend):
    return lambda *flags, **options: start(
        "unwrap", "--connect", port_of(backend), *flags, **options
    )
