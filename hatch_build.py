"""The packaging hook that adds the compiled kernel to a wheel, if it can be built."""

import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    scratch = None

    def initialize(self, version, build_data):
        sys.path.insert(0, self.root)
        from eccstream.kernel.build import build

        if version == "editable":
            build()
            return
        self.scratch = tempfile.mkdtemp()
        if built := build(Path(self.scratch)):
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
            for path in built:
                build_data["force_include"][str(path)] = f"eccstream/kernel/{path.name}"

    def finalize(self, version, build_data, artifact_path):
        if self.scratch:
            shutil.rmtree(self.scratch)
