"""Compile the kernel, once for each instruction set that the compiler's target may have.

`python -m eccstream.kernel.build` does it in place if the C has changed, or into a folder that is
named. It needs only the standard library, and honours CC, CFLAGS and LDFLAGS. If CC is mingw,
ECCSTREAM_WINDOWS_PYTHON names the folder of a Python for Windows to build against.
"""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from eccstream import kernel
from eccstream.kernel import sources

# `supported` in c/module.c must ask the processor for all that these flags allow.
_AVX2 = ["-mavx2", "-mpclmul", "-mpopcnt", "-mbmi", "-mbmi2"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512bw", "-mavx512vl", "-mgfni", "-mvpclmulqdq"]
_VARIANTS = {
    "x86_64": {"avx2": _AVX2, "avx512": _AVX512},
    "aarch64": {"neon": ["-march=armv8-a+crc"]},
    "arm64": {"neon": ["-march=armv8-a+crc"]},
}
_FLAGS = ["-std=gnu11", "-O3", "-fPIC", "-shared", "-fvisibility=hidden", "-Wall", "-Wextra"]
_IN_PLACE = Path(sources.FOLDER).parent


class BuildError(Exception):
    pass


class _Python(NamedTuple):
    """What an extension for it is built with, and how its name ends."""

    headers: list[str]
    flags: list[str]
    suffix: str


def required() -> bool:
    """Whether a failed build, or a warning, must stop the installation."""
    return os.environ.get("ECCSTREAM_REQUIRE_KERNEL", "") not in ("", "0")


def build(folder: Path = _IN_PLACE) -> list[Path]:
    """Build into `folder`, and return what was built. Failures are only printed, unless `required`.

    An old compiler may lack the newest instructions, and still build the other variants.
    """
    try:
        compiler = _compiler()
        machine, _, target = _run([*compiler, "-dumpmachine"]).partition("-")
        python = _windows_python() if "mingw" in target else _this_python()
        if not Path(python.headers[0], "Python.h").exists():
            raise BuildError("Python's headers were not found; Debian has them in python3-dev")
        variants = {"plain": [], **_VARIANTS.get(machine, {})}
    except BuildError as error:
        _give_up("the compiled kernel", error)
        return []
    folder.mkdir(parents=True, exist_ok=True)

    def attempt(name: str) -> Path | None:
        try:
            return _compile([*compiler, *variants[name]], python, name, folder)
        except BuildError as error:
            _give_up(f"the kernel's {name} variant", error)
            return None

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        built = list(pool.map(attempt, variants))
    # The plain variant is the one that asks the processor, so the others are no use without it.
    return [path for path in built if path] if built[0] else []


def _this_python() -> _Python:
    headers = [sysconfig.get_path("include"), sysconfig.get_path("platinclude")]
    flags = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        return _Python(headers, [*flags, "-DFREE_THREADED"], sysconfig.get_config_var("EXT_SUFFIX"))
    return _Python(headers, flags, ".abi3.so")


def _windows_python() -> _Python:
    home = Path(os.environ.get("ECCSTREAM_WINDOWS_PYTHON", sys.base_prefix))
    # There gcc does not align the stack for AVX, so no vector may be moved as if it did.
    flags = ["-DMS_WIN64", "-static-libgcc", "-Wa,-muse-unaligned-vector-move"]
    return _Python([str(home / "include")], [*flags, str(home / "python3.dll")], ".pyd")


def _compiler() -> list[str]:
    if chosen := os.environ.get("CC"):
        return shlex.split(chosen)
    if found := shutil.which("cc") or shutil.which("gcc") or shutil.which("clang"):
        return [found]
    raise BuildError("no C compiler was found")


def _compile(compiler: list[str], python: _Python, variant: str, folder: Path) -> Path:
    files = [name for name in sources.names() if name.endswith(".c")]
    parts = " ".join(f"PART({name.removesuffix('.c')})" for name in files if name != "module.c")
    target = folder / f"_{variant}{python.suffix}"
    # A process that has the old file loaded must keep it, so replace it and never overwrite it.
    unfinished = folder / f"_{variant}.{os.getpid()}{python.suffix}"
    command = [
        *compiler,
        *_FLAGS,
        *(["-Werror"] if required() else []),
        *shlex.split(os.environ.get("CFLAGS", "")),
        *(word for headers in python.headers for word in ("-isystem", headers)),
        f"-DVARIANT={variant}",
        f"-DVARIANT_{variant.upper()}",
        f"-DPARTS={parts}",
        f'-DFINGERPRINT="{sources.fingerprint()}"',
        *(os.path.join(sources.FOLDER, name) for name in files),
        *python.flags,
        *shlex.split(os.environ.get("LDFLAGS", "")),
        *("-o", str(unfinished)),
    ]
    try:
        _run(command)
        return unfinished.replace(target)
    except OSError as error:
        raise BuildError(error) from None
    finally:
        unfinished.unlink(missing_ok=True)


def _run(command: list[str]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{command[0]}: {error.strerror}") from None
    if done.returncode:
        raise BuildError(f"{command[0]} ended with status {done.returncode}\n{done.stderr}")
    sys.stderr.write(done.stderr)
    return done.stdout


def _give_up(what: str, error: BuildError) -> None:
    if required():
        raise BuildError(f"could not build {what}: {error}") from None
    print(f"eccstream: going on without {what}: {error}", file=sys.stderr)


if __name__ == "__main__":
    try:
        if sys.argv[1:]:
            build(Path(sys.argv[1]))
        elif required() or kernel.variants() == [kernel.TWIN]:
            build()
    except BuildError as failure:
        sys.exit(f"eccstream: {failure}")
