"""All that differs between operating systems. No other code asks which one this is.

Call it as `system.NAME(...)`. `posix` and `windows` have the same modules and the same names, and
`posix` documents each. A mode is Unix's everywhere, and so is the `errno` of a failure.
"""

from eccstream.system.posix.cache import *  # noqa: F403
from eccstream.system.posix.files import *  # noqa: F403
from eccstream.system.posix.folders import *  # noqa: F403
from eccstream.system.posix.names import *  # noqa: F403
from eccstream.system.posix.owners import *  # noqa: F403
from eccstream.system.posix.processes import *  # noqa: F403
from eccstream.system.refusals import is_accepted as is_accepted
