"""What is installed, for `--build-info`."""

import platform
from importlib.metadata import version

from eccstream import __version__, kernel


def build_info(program: str) -> str:
    return (
        f"{program} {__version__}\n"
        f"kernel: {kernel.describe()}\n"
        f"python: {platform.python_version()}\n"
        f"numpy: {version('numpy')}\n"
        f"platform: {platform.system()} {platform.machine()}"
    )
