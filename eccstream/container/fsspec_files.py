"""Containers as a compression of fsspec, and so of pandas and Dask, on any store."""

from __future__ import annotations

import sys
import warnings
from importlib import import_module
from typing import IO

from eccstream.container.fileobject import FileSink, Reader, Writer
from eccstream.stream.encoder import Encoder
from eccstream.stream.spans import DEFAULT_SPAN


def register_fsspec(
    *, code: str | None = None, span: int = DEFAULT_SPAN, redundancy: float | str | None = None
) -> None:
    """Give fsspec the compression ``ecc``, which it infers from a name that ends in ``.ecc``.

    It holds for this process. The arguments are those of `Encoder`; a later call replaces them.
    """
    Encoder(code, span, redundancy=redundancy)  # refuses wrong ones now, not when a file is open

    def wrap(file: IO[bytes], mode: str = "r", **_: object) -> Reader | Writer:
        if mode.startswith("r"):
            return Reader(file, owned=True)
        return _StoreWriter(file, Encoder(code, span, redundancy=redundancy))

    import_module("fsspec.compression").register_compression("ecc", wrap, "ecc", force=True)


class _StoreWriter(Writer):
    """Closes the store's file too, since an upload is complete only then.

    fsspec calls `close` whether or not its block raised, so this looks for the exception itself.
    """

    def __init__(self, file: IO[bytes], encoder: Encoder) -> None:
        super().__init__(FileSink(file), encoder, getattr(file, "path", ""))
        self.heeds_flush = False
        self._file, self._already_handled = file, sys.exception()

    def close(self) -> None:
        if not self.closed and sys.exception() not in (None, self._already_handled):
            self._send(self._encoder.flush())
            self.abandon()
            message = f"{self.name!r} was closed during an exception, so it has no end mark"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        super().close()

    def abandon(self) -> None:
        super().abandon()
        self._file.close()
