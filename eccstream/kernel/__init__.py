"""The hot loops, in C if that was built and else in numpy. Both give the same bytes.

Call them as `kernel.NAME(...)`, with positional arguments. `twin` documents each one. The C is
built once for each instruction set, and the best variant that this processor runs is loaded.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from eccstream.errors import UsageError
from eccstream.kernel.sources import fingerprint

if TYPE_CHECKING:
    from eccstream.kernel.twin import *  # noqa: F403

TWIN = "python"
_SETTING = "ECCSTREAM_KERNEL"
_in_use: str | None = None


def variants() -> list[str]:
    """The names of the kernels that can run here, the fastest first."""
    plain = _compiled("plain")
    return [name for name in plain.supported() if _compiled(name)] + [TWIN] if plain else [TWIN]


def in_use() -> str:
    """The name of the kernel in use, which the first call chooses."""
    return _in_use or use(os.environ.get(_SETTING) or variants()[0])


def use(name: str) -> str:
    """Switch the whole process to one of `variants`."""
    global _in_use
    if name != TWIN and name not in variants():
        raise UsageError(
            f"there is no kernel {name!r} here; set {_SETTING} to {' or '.join(variants())}, "
            "or unset it"
        )
    module = import_module(f"{__name__}.{'twin' if name == TWIN else '_' + name}")
    globals().update({key: getattr(module, key) for key in module.__all__})
    _in_use = name
    return name


def describe() -> str:
    """The kernel in use, and for the twin why, for people to read."""
    others = [name for name in variants() if name != in_use()]
    if others:
        return f"{in_use()} (also here: {', '.join(others)})"
    return f"{TWIN} (the faster C is missing or stale; install again with a C compiler)"


def pack_columns(columns: Iterable[int], checks: int) -> bytes:
    """A matrix for `multiply`. Bit c of a shard's column says whether check c includes it."""
    return b"".join([column.to_bytes(-(-checks // 8), "little") for column in columns])


def _compiled(name: str) -> ModuleType | None:
    """A variant, unless it is missing, or was built from other C than this checkout's."""
    try:
        module = import_module(f"{__name__}._{name}")
    except ImportError:
        return None
    return module if fingerprint() in (None, module.FINGERPRINT) else None


if not TYPE_CHECKING:

    def __getattr__(name):
        if not name.startswith("_") and name not in ("twin", "build", "hashes"):
            in_use()
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]
