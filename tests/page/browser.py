"""Headless Chromium, driven through its own debugging pipe."""

import base64
import contextlib
import json
import os
import shutil
import subprocess

import pytest

from tests.net.peers import PATIENCE, eventually

_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --no-proxy-server --hide-scrollbars
    --remote-debugging-pipe"""
_NO_LOOKUPS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


class Browser:
    """`events` has what the page logged and asked for since it was opened."""

    def __init__(self, process):
        self._process, self._session, self._calls, self._unread = process, {}, 0, b""
        self.events = []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Log", "Network"):
            self._call(f"{domain}.enable")

    def _call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        os.write(self._process.stdin.fileno(), json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = os.read(self._process.stdout.fileno(), 1 << 20)
                assert more, "Chromium has ended"
                self._unread += more
            message, self._unread = self._unread.split(b"\0", 1)
            if (reply := json.loads(message)).get("id") == self._calls:
                return reply["result"]
            self.events.append(reply)

    def open(self, url, width=900, scheme="light"):
        screen = {"width": width, "height": 300, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self._call("Emulation.setEmulatedMedia", features=features)
        self.events.clear()
        self._call("Page.navigate", url=url)
        eventually(lambda: self.value("document.readyState + document.URL") == f"complete{url}")

    def value(self, expression):
        reply = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        return reply["result"].get("value")

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def picture(self):
        size = self._call("Page.getLayoutMetrics")["cssContentSize"] | {"scale": 1}
        shot = self._call("Page.captureScreenshot", clip=size, captureBeyondViewport=True)
        return base64.b64decode(shot["data"])


@contextlib.contextmanager
def chromium(profile):
    program = shutil.which("chromium") or pytest.skip("needs chromium")
    flags = [*_FLAGS.split(), _NO_LOOKUPS, f"--user-data-dir={profile}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
            process.wait(PATIENCE)
