"""Run every benchmark, or those named: `python -m benchmarks [PART...]`."""

import subprocess
import sys

from benchmarks.tools import compile_packages

PARTS = ["speed", "scale", "sets", "guard", "strength", "codes", "tunnel", "links", "datagrams"]


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    compile_packages()
    for part in parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)


main(sys.argv[1:])
