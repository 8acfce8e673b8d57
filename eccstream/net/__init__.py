"""Protected asyncio streams, and containers for async code. See docs/sockets.md.

Only the names in `__all__` are public; the modules serve the command line and the daemon.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from eccstream.net.errors import LinkError

if TYPE_CHECKING:
    from eccstream.net.async_files import read_container, write_container
    from eccstream.net.statistics import Statistics
    from eccstream.net.streams import Server, StreamWriter, open_connection, start_server
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that a command that opens tcp:// does not pay for asyncio.
        if name in __all__:
            for module in ("statistics", "streams", "async_files"):
                if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "LinkError",
    "Server",
    "Statistics",
    "StreamWriter",
    "open_connection",
    "read_container",
    "start_server",
    "write_container",
]
