"""Runs the suites that are named on the command line, or else all of them."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

SUITES = ["control", "tensors", "decisions", "grids", "sweeps"]

if __name__ == "__main__":
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pyamg")
    )
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{libraries}"
    )
    for suite in sys.argv[1:] or SUITES:
        print(
            f"\n## {suite.capitalize()}\n\n| Job | Measured | Target |\n|---|---|---|", flush=True
        )
        subprocess.run([sys.executable, Path(__file__).with_name(f"{suite}.py")], check=True)
