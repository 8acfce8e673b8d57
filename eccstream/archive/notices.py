"""Tell a command, or a web address, of what a run of `guard` has found."""

from __future__ import annotations

import json
import os
import subprocess
import urllib.request
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from urllib.parse import urlsplit

from eccstream.errors import UsageError
from eccstream.outcome import Outcome, Status, exit_status, worst_exit
from eccstream.text import printable

_PATIENCE_SECONDS = 60
_MOST_LINES = 20
"""Of the text, which a chat shows. The list has every outcome."""


class Notices:
    """Both come only from whoever starts the run, and never from what a folder holds."""

    def __init__(self, command: str | None, url: str | None) -> None:
        if url is not None and not _is_web_address(url):
            raise UsageError("a webhook is an address that begins with http:// or https://")
        self._command, self._url = command, url

    def send(self, folder: str, outcomes: Sequence[Outcome]) -> Iterator[Outcome]:
        """Nothing is sent if all is as it was. Yield what could not be delivered."""
        news = [outcome for outcome in outcomes if outcome.status != Status.PROTECTED]
        if not (news and (self._command or self._url)):
            return
        lines = [
            printable(f"{one.path}: {one.status}: {one.message}".removesuffix(": ")) for one in news
        ]
        more = [f"and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES)
        notice = {
            "folder": os.path.realpath(folder),
            "exit_status": worst_exit(map(exit_status, news)),
            "text": "\n".join([*lines[:_MOST_LINES], *more]),
            "outcomes": [outcome.as_dict() for outcome in news],
        }
        body = json.dumps(notice).encode() + b"\n"
        for what, failure in (("notice", self._run(body)), ("webhook", self._post(body))):
            if failure:
                yield Outcome(
                    folder, Status.ERROR, message=f"its {what} was not delivered: {failure}"
                )

    def _run(self, body: bytes) -> str:
        if not self._command:
            return ""
        try:
            # What it prints must not get among the lines of JSON.
            done = subprocess.run(
                self._command, shell=True, input=body, stdout=2, timeout=_PATIENCE_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return str(error)
        return f"the command ended with {done.returncode}" if done.returncode else ""

    def _post(self, body: bytes) -> str:
        """The address may hold a secret, so it is in no message."""
        if not self._url:
            return ""
        request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
        try:
            urllib.request.build_opener(_NoRedirects).open(
                request, timeout=_PATIENCE_SECONDS
            ).close()
        except OSError as error:
            return str(getattr(error, "reason", error))
        except (HTTPException, ValueError) as error:
            return type(error).__name__
        return ""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """One would drop the notice, and seem to succeed."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and bool(parts.hostname)
