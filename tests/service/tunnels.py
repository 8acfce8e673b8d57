"""A wrap and an unwrap with a `Bridge` between them, for the long checks and the benchmark."""

import contextlib
import tempfile
from pathlib import Path

from tests.service.daemons import Daemon


@contextlib.contextmanager
def tunnel(bridge, port, *flags, serial=False, paced=False):
    """Give the two daemons. With `serial`, the bridge joins two pseudo-terminals.

    With that or `paced`, each is told the speed of its direction.
    """
    with contextlib.ExitStack() as stack:

        def start(role, *arguments):
            rate = int((role == "wrap" and bridge.up_rate) or bridge.rate) if serial or paced else 0
            speed = ("--baud", 10 * rate) if serial else ("--rate", rate) * paced
            daemon = Daemon(role, *arguments, *speed, *flags)
            stack.callback(daemon.stop)
            return daemon

        if serial:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            near, far = stack.enter_context(bridge.between_ptys(folder / "near", folder / "far"))
            unwrap = start("unwrap", "--listen", far, "--connect", port)
            wrap = start("wrap", "--listen", 0, "--connect", near)
            wrap.event("line_up")
        else:
            unwrap = start("unwrap", "--listen", 0, "--connect", port)
            near = stack.enter_context(bridge.to_port(unwrap.port))
            wrap = start("wrap", "--listen", 0, "--connect", near)
        yield wrap, unwrap
