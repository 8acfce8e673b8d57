"""Real eccstreamd processes, watched through their logs and metrics."""

import http.client
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.net.peers import PATIENCE, eventually
from tests.support import rot

_MAIN = "from eccstream_service.cli import main; main()"
WITHOUT_UVLOOP = "import sys; sys.modules['uvloop'] = None"
# On a busy machine a run at the lowest priority would outlast a test's patience.
AT_FULL_PRIORITY = "from eccstream_service import guard_run; guard_run._LOW_PRIORITY = ()"


def command(*arguments, prelude=""):
    return [sys.executable, "-c", f"{prelude}\n{_MAIN}", *map(str, arguments)]


def environment(**variables):
    return {k: v for k, v in os.environ.items() if not k.startswith("ECCSTREAM_")} | variables


def eccstreamd(*arguments, prelude="", **variables):
    """Run a command that ends by itself."""
    return subprocess.run(
        command(*arguments, prelude=prelude),
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def rot_at_once(path, change):
    """Like `rot`, but a run in progress cannot catch the file with a new time."""
    before = path.stat()
    with tempfile.TemporaryDirectory(dir=path.parents[1]) as outside:
        rotten = Path(shutil.copy2(path, outside))
        rot(rotten, change)
        os.chown(rotten, before.st_uid, before.st_gid)
        rotten.replace(path)


class Daemon:
    """`prelude` is Python to run first, and `prefix` a command to run under."""

    def __init__(self, *arguments, prelude="", prefix=(), **variables):
        self.lines = []
        self.reading = threading.Event()
        self.reading.set()
        variables = {"ECCSTREAM_LOG_FORMAT": "json", "ECCSTREAM_METRICS": "0"} | variables
        self.process = subprocess.Popen(
            [*prefix, *command(*arguments, prelude=prelude)],
            env=environment(**variables),
            stderr=subprocess.PIPE,
            text=True,
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        with self.process.stderr as log:
            for line in log:
                self.lines.append(line)
                self.reading.wait()

    def stop(self):
        self.process.kill()
        self.wait()

    def wait(self):
        self.reading.set()
        status = self.process.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return status

    def events(self, event, **fields):
        wanted = ({"event": event, **fields} if event else fields).items()
        return [entry for entry in map(json.loads, self.lines[:]) if wanted <= entry.items()]

    def event(self, event, **fields):
        def look():
            running = self._reader.is_alive()
            found = self.events(event, **fields)
            assert found or running, self.lines
            return found

        return eventually(look)[0]

    def reload(self):
        """Send SIGHUP, and return the line that says how it went."""

        def results():
            return [
                line for line in self.lines[:] if json.loads(line)["event"].startswith("reload")
            ]

        self.event("ready")
        before = len(results())
        self.process.send_signal(signal.SIGHUP)
        return json.loads(eventually(lambda: results()[before:])[0])

    def port_for(self, event="listening", **fields):
        self.event("ready")
        self.event(event, **fields)
        return int(self.events(event, **fields)[-1]["address"].rpartition(":")[2])

    @property
    def port(self):
        return self.port_for()

    def get(self, path, method="GET", **headers):
        client = http.client.HTTPConnection("127.0.0.1", self.port_for("metrics"), PATIENCE)
        try:
            client.request(method, path, headers=headers)
            response = client.getresponse()
            return response.status, response.read().decode()
        finally:
            client.close()

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        values = [
            sample.value
            for sample in self.samples()
            if sample.name == f"eccstream_{name}" and labels.items() <= sample.labels.items()
        ]
        assert values, f"no metric {name} with {labels}"
        return sum(values)

    def wait_until_idle(self):
        eventually(lambda: self.metric("connections_open") == 0)
