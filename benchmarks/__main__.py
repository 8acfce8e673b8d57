"""Run every benchmark, or those named: `python -m benchmarks [PART...]`."""

import compileall
import subprocess
import sys
from pathlib import Path

PARTS = ["speed", "scale", "strength", "codes", "tunnel"]


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    # An installed package has its bytecode, and an editable one may not.
    for package in ("eccstream", "service"):
        compileall.compile_dir(Path(__file__).parent.with_name(package), quiet=1)
    for part in parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)


main(sys.argv[1:])
