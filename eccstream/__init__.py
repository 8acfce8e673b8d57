"""Protect byte streams against bit flips, lost blocks and slipped bytes.

The public interface is `__all__` here, in `eccstream.codes` and in `eccstream.net`.

>>> import eccstream
>>> container = bytearray(eccstream.encode(b"hello"))
>>> container[:5000] = bytes(5000)
>>> eccstream.decode(container)
b'hello'
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eccstream._version import __version__
from eccstream.errors import (
    DamageError,
    EccError,
    FormatError,
    LimitError,
    UsageError,
    VersionError,
)
from eccstream.report import Report

if TYPE_CHECKING:
    from eccstream.container.fileobject import open
    from eccstream.container.fsspec_files import register_fsspec
    from eccstream.stream.decoder import Decoder
    from eccstream.stream.encoder import Encoder, encode
    from eccstream.stream.whole import decode, verify

__all__ = [
    "DamageError",
    "Decoder",
    "EccError",
    "Encoder",
    "FormatError",
    "LimitError",
    "Report",
    "UsageError",
    "VersionError",
    "__version__",
    "decode",
    "encode",
    "open",
    "register_fsspec",
    "verify",
]

# These need numpy, which the command line must be able to start without.
_HOMES = {
    "Decoder": "stream.decoder",
    "decode": "stream.whole",
    "verify": "stream.whole",
    "Encoder": "stream.encoder",
    "encode": "stream.encoder",
    "open": "container.fileobject",
    "register_fsspec": "container.fsspec_files",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return __all__
