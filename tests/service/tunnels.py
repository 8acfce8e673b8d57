"""A wrap and an unwrap with a `Bridge` between them, for the long checks and the benchmark."""

import contextlib
import tempfile
from pathlib import Path

from tests.service.daemons import Daemon


@contextlib.contextmanager
def tunnel(bridge, port, *flags, serial=False):
    """Give the two daemons. With `serial`, the bridge joins two pseudo-terminals."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            daemon = Daemon(*arguments, *flags)
            stack.callback(daemon.stop)
            return daemon

        if serial:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            near, far = stack.enter_context(bridge.between_ptys(folder / "near", folder / "far"))
            baud = ("--baud", int(10 * bridge.rate))
            unwrap = start("unwrap", "--listen", far, "--connect", port, *baud)
            wrap = start("wrap", "--listen", 0, "--connect", near, *baud)
            wrap.event("line_up")
        else:
            unwrap = start("unwrap", "--listen", 0, "--connect", port)
            near = stack.enter_context(bridge.to_port(unwrap.port))
            wrap = start("wrap", "--listen", 0, "--connect", near)
        yield wrap, unwrap
