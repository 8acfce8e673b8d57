"""All that differs between operating systems. No other code asks which one this is.

Call it as `system.NAME(...)`. `posix` and `windows` have the same modules and the same names, and
`posix` documents each. A mode is Unix's everywhere, and so is the `errno` of a failure.
"""

# ruff: noqa: F403
import sys

from eccstream.system.refusals import is_accepted as is_accepted

if sys.platform == "win32":
    from eccstream.system.windows.cache import *
    from eccstream.system.windows.files import *
    from eccstream.system.windows.folders import *
    from eccstream.system.windows.names import *
    from eccstream.system.windows.owners import *
    from eccstream.system.windows.processes import *
else:
    from eccstream.system.posix.cache import *
    from eccstream.system.posix.files import *
    from eccstream.system.posix.folders import *
    from eccstream.system.posix.names import *
    from eccstream.system.posix.owners import *
    from eccstream.system.posix.processes import *
