"""The Compose file's services as processes on loopback, wired by that file's own addresses."""

import json
import re
import subprocess
import sys
from urllib.parse import urlencode

import yaml

from tests.deploy.tools import DEPLOY, MONITORING, fetch, need, output, read_yaml, write_yaml
from tests.net.peers import eventually
from tests.service.daemons import Daemon

ANY_PORT = "127.0.0.1:0"
_SERVING = re.compile(r"(?:Listening on.* address=127\.0\.0\.1:|Serving HTTP on \S+ port )(\d+)")


class Stack:
    """`ports` maps an address as the services know it, such as unwrap:7000, to the real port."""

    def __init__(self, folder, cleanup):
        self._folder, self.cleanup = folder, cleanup
        rendered = output(need("docker-compose"), "-f", DEPLOY / "compose.yaml", "config")
        self.services = yaml.safe_load(rendered)["services"]
        self.ports = {}

    def start_sample(self):
        sample = self.services["sample"]
        _python, *module = sample["entrypoint"]
        _flag, _inside, port = sample["command"]
        command = [sys.executable, "-u", *module, "--bind", "127.0.0.1", "0"]
        self.ports[f"sample:{port}"] = self._serve("sample", command)

    def start_daemon(self, name):
        service = self.services[name]
        role, *words = service["command"]
        flags = dict(zip(words[::2], words[1::2], strict=True))
        moved = flags | {"--listen": ANY_PORT, "--connect": self.ports[flags["--connect"]]}
        variables = service["environment"] | {"ECCSTREAM_METRICS": ANY_PORT}
        daemon = Daemon(role, *(f"{flag}={value}" for flag, value in moved.items()), **variables)
        self.cleanup.callback(daemon.stop)
        for shipped, port in (
            (flags["--listen"], daemon.port),
            (service["environment"]["ECCSTREAM_METRICS"], daemon.port_for("metrics")),
        ):
            self.ports[shipped.replace("0.0.0.0", name)] = port
        return daemon

    def start_prometheus(self, textfiles, other_daemon):
        """With the shipped configuration and waits sped up, and a node_exporter for `textfiles`."""
        exporter = [
            need("prometheus-node-exporter", "node_exporter"),
            f"--web.listen-address={ANY_PORT}",
            "--collector.disable-defaults",
            "--collector.textfile",
            f"--collector.textfile.directory={textfiles}",
        ]
        node = {"targets": [f"127.0.0.1:{self._serve('node', exporter)}"]}
        config = read_yaml(MONITORING / "prometheus.yml")
        config["global"] = dict.fromkeys(config["global"], "1s")
        for name in config["rule_files"]:
            rules = (MONITORING / name).read_text()
            (self._folder / name).write_text(re.sub(r"for: (\d+)m", r"for: \1s", rules))
        [daemons] = config["scrape_configs"][0]["static_configs"]
        daemons["targets"] = [f"127.0.0.1:{self.ports[target]}" for target in daemons["targets"]]
        config["scrape_configs"].append({"job_name": "node", "static_configs": [node]})
        other = {"targets": [f"127.0.0.1:{other_daemon.port_for('metrics')}"]}
        config["scrape_configs"].append({"job_name": "other", "static_configs": [other]})
        server = [
            need("prometheus"),
            f"--web.listen-address={ANY_PORT}",
            f"--config.file={write_yaml(self._folder / 'prometheus.yml', config)}",
            f"--storage.tsdb.path={self._folder / 'tsdb'}",
        ]
        self.ports["prometheus:9090"] = port = self._serve("prometheus", server)
        eventually(lambda: fetch(port, "/-/ready")[0] == 200)

    def ask(self, endpoint, **parameters):
        path = f"/api/v1/{endpoint}?{urlencode(parameters)}"
        status, body = fetch(self.ports["prometheus:9090"], path)
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    def query(self, expression):
        return [float(row["value"][1]) for row in self.ask("query", query=expression)["result"]]

    def _serve(self, name, command):
        """Start a server in the folder, and read from its log which port it took."""
        log = self._folder / f"{name}.log"
        with log.open("w") as sink:
            process = subprocess.Popen(command, stdout=sink, stderr=sink, cwd=self._folder)
        self.cleanup.enter_context(process)
        self.cleanup.callback(process.kill)

        def announced():
            assert process.poll() is None, log.read_text()
            return _SERVING.search(log.read_text())

        return int(eventually(announced)[1])
