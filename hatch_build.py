"""The packaging hook that adds the compiled kernel to a wheel, if it can be built."""

import shutil
import sys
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
            build_data.update(pure_python=False, tag=self.tag_for(built[0].name))
            for path in built:
                build_data["force_include"][str(path)] = f"eccstream/kernel/{path.name}"

    def tag_for(self, extension):
        if extension.endswith(".pyd"):
            return "cp311-abi3-win_amd64"
        best = self.build_config.builder.get_best_matching_tag()  # on macOS, one that pip takes
        return f"cp311-abi3-{best.rpartition('-')[2]}" if ".abi3." in extension else best

    def finalize(self, version, build_data, artifact_path):
        if self.scratch:
            shutil.rmtree(self.scratch)
