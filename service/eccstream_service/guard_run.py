"""One run of `eccstream guard`, in a process that yields to all others."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from eccstream.errors import EccError
from eccstream.net.errors import describe
from eccstream_service.config import FolderConfig
from eccstream_service.log import Log

_LOW_PRIORITY = (("nice", "-n", "19"), ("ionice", "-t", "-c", "3"))
_NO_NEWS = ("clean", "protected")


class GuardRun:
    """`follow` blocks, so it belongs on a thread. The other calls may come from any."""

    def __init__(self, config: FolderConfig, log: Log) -> None:
        self._config, self._log = config, log
        self._last_words = ""
        modest = [word for tool in _LOW_PRIORITY if shutil.which(tool[0]) for word in tool]
        # -P: or a file in the working directory, which may be the guarded one, could be imported.
        guard = [sys.executable, "-P", "-m", "eccstream", "guard", "--json", *config.options]
        self._process = subprocess.Popen(
            [*modest, *guard, config.dir],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            process_group=0,  # Ctrl-C and a hangup are for the daemon to act on
        )

    def follow(self) -> int:
        """Log what the run says until it ends, and return its exit status."""
        with self._process as process:
            for line in process.stdout or ():
                self._relay(line.decode(errors="surrogateescape").strip())
        return process.returncode

    def stop(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)  # its workers too

    @property
    def failure(self) -> str:
        status = self._process.returncode
        if status < 0:
            return f"it was killed ({signal.strsignal(-status)})"
        return self._last_words or f"it exited with {status}"

    def _relay(self, line: str) -> None:
        try:
            said = json.loads(line)
            path, status, message = said["path"], said["status"], said.get("message")
        except (ValueError, LookupError, TypeError):
            self._last_words = line.removeprefix("eccstream: ") or self._last_words
            self._log.write("warning", "guard_says", folder=self._config.dir, message=line)
        else:
            if status not in _NO_NEWS:
                self._last_words = f"{path}: {message or status}"
                self._log.write(
                    "warning", "file", path=path, status=status, message=message or None
                )


def check_access(config: FolderConfig) -> None:
    """In a container the usual mistake is the user's number, so name the right one."""
    needs = {config.dir: os.R_OK | os.X_OK}
    if config.repairs or not config.store:
        needs[config.dir] |= os.W_OK
    if config.store and os.path.exists(config.store):
        needs[config.store] = os.R_OK | os.W_OK | os.X_OK
    for folder, need in needs.items():
        if not os.access(folder, need):
            raise EccError(_why_not(folder))


def _why_not(folder: Path) -> str:
    try:
        found = folder.stat()
        if os.statvfs(folder).f_flag & os.ST_RDONLY:
            return f"{folder} is mounted read-only; mount it for writing"
    except OSError as error:
        return f"cannot open {folder}: {describe(error)}; check the name, and that it is mounted"
    verb = "write to" if os.access(folder, os.R_OK | os.X_OK) else "read"
    owner = f"{found.st_uid}:{found.st_gid}"
    advice = f"run the daemon as its owner, {owner} (in Compose, set OWNER={owner})"
    if found.st_uid == os.getuid():
        advice = "allow that with chmod u+rwx"
    return f"user {os.getuid()} cannot {verb} {folder}; {advice}"
