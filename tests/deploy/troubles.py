"""A daemon whose folders and links are all well, until `begin`."""

import contextlib
import subprocess
import sys
from functools import partial

from eccstream import encode
from tests.net.bridge import Bridge
from tests.net.peers import MIB, dial, eventually, exchange, is_turned_away, noise, refusing
from tests.net.relay import Flips
from tests.service.daemons import AT_FULL_PRIORITY, Daemon
from tests.support import rot, run, write_old

_CONFIG = """
listener = [
  {{role = "wrap", name = "near", listen = 0, connect = "{near}"}},
  {{role = "unwrap", name = "far", listen = "{far}", connect = {closed}}},
  {{role = "wrap", name = "nowhere", listen = 0, connect = {closed}}},
  {{role = "store", listen = 0, dir = "{top}/uploads", min_free = "1000000T"}},
  {{role = "receive", listen = "udp://127.0.0.1:0", dir = "{top}/inbox", max_size = 1}},
]
folder = [
  {{dir = "{top}/lost", every = "{every}", check = 100}},
  {{dir = "{top}/rotting", every = "{every}", check = 100, no_repair = true}},
  {{dir = "{top}/unmounted", every = "{every}"}},
  {more}
]
"""
_FOUR_DAYS_AGO = "import time; now = time.time; time.time = lambda: now() - 4 * 86400"


class Troubles:
    ALERTS = frozenset(
        f"Eccstream{name}"
        for name in (
            "LineDown", "ConnectionsFailing", "StoreFull", "FilesNotReceived", "GuardFoundLoss",
            "GuardFoundDamage", "GuardInDoubt", "GuardFailed", "GuardOverdue", "GuardNotRunning",
        )
    )  # fmt: skip

    def __init__(self, top, cleanup):
        self._top, self._cable = top, cleanup.enter_context(contextlib.ExitStack())
        names = (
            "lost/a",
            "lost/b",
            "rotting/a",
            "rotting/b",
            "unmounted/a",
            "neglected/a",
            "timer/a",
        )
        for seed, name in enumerate(names):
            write_old(top / name, noise(MIB, seed))
        near, far = self._cable.enter_context(Bridge().between_ptys(top / "near", top / "far"))
        closed = cleanup.enter_context(refusing())
        self._config = partial(_CONFIG.format, top=top, near=near, far=far, closed=closed)
        (top / "d.toml").write_text(self._config(every="1d", more=""))
        self.daemon = Daemon("run", top / "d.toml", prelude=AT_FULL_PRIORITY)
        cleanup.callback(self.daemon.stop)
        self.daemon.event("run_ended", folder=str(top / "unmounted"))
        eventually(lambda: self.daemon.metric("line_up") == 2)

    def begin(self):
        top, port_of = self._top, lambda name: self.daemon.port_for(listener=name)
        self._cable.close()
        assert all(is_turned_away(port_of("nowhere")) for _ in range(5))
        exchange(dial(port_of("store")), encode(b"too much"))
        run("send", top / "timer" / "a", "-o", f"udp://127.0.0.1:{port_of('receive')}")
        rot(top / "rotting" / "a", Flips(1e-6, seed=1))
        (top / "rotting" / "b").write_bytes(Flips(1e-6, seed=1)(noise(MIB, 3)))  # with a new time
        for name in "ab":
            rot(top / "lost" / name, lambda data: bytes(len(data)))
        (top / "unmounted").rename(top / "elsewhere")
        (top / "unmounted").mkdir()
        neglected = f'{{dir = "{top}/neglected", cycle = "2s"}}'
        (top / "d.toml").write_text(self._config(every="10s", more=neglected))
        assert self.daemon.reload()["event"] == "reloaded"
        timer = ["guard", top / "timer", "--metrics-file", top / "timer.prom"]
        program = f"{_FOUR_DAYS_AGO}\nfrom eccstream.cli import main; main()"
        subprocess.run([sys.executable, "-c", program, *timer], check=True)
