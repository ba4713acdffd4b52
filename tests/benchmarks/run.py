"""Runs the suites that are named on the command line, or else all of them."""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

SUITES = [
    "control",
    "saving",
    "distributions",
    "jumps",
    "impulses",
    "tensors",
    "tensor_files",
    "decisions",
    "reading",
    "products",
    "qvbs",
    "grids",
    "zoo",
    "accuracy",
    "sweeps",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--models", help="the folder of models, without which qvbs is left out")
    arguments = parser.parse_args()
    if "qvbs" in arguments.suites and not arguments.models:
        parser.error("qvbs needs --models FOLDER")

    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pyamg")
    )
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{libraries}"
    )
    for suite in arguments.suites or SUITES:
        command = [sys.executable, Path(__file__).with_name(f"{suite}.py")]
        title = suite.replace("_", " ").capitalize()
        if suite == "qvbs":
            if not arguments.models:
                continue
            command.append(arguments.models)
            title = "Quantitative Verification Benchmark Set"
        print(f"\n## {title}\n\n| Job | Measured | Target |\n|---|---|---|", flush=True)
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
