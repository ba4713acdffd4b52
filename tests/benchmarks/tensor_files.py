"""Reading a million entries, from the file to the `SparseTensor`, against parsing it alone."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import peak_bytes, report, seconds

import tensorbell as tb

ENTRIES = 1_000_000
ROUNDS = 3
# The size, the format of a value, and the separator. Short lines are the harder case for memory.
FILES = {
    "`.tns`, n = 100,000, 17 digits": (100_000, "%.17g", " "),
    "`.tns`, n = 1,000, one digit": (1_000, "%d", " "),
    "`.tns`, n = 1,000, one digit, commas": (1_000, "%d", ","),
}


def write_entries(path, count, size, value_format, separator):
    """Entries of order 3 in random order, so that reading must sort them. Returns their sum."""
    rng = np.random.default_rng(0)
    indices = rng.integers(1, size + 1, (3, count))
    values = rng.uniform(1, 10, count)
    if value_format == "%d":
        values = np.floor(values)
    line = separator.join(["%d"] * 3 + [value_format]) + "\n"
    path.write_text("".join(line % row for row in zip(*indices.tolist(), values, strict=True)))
    return values.sum()


def main(count=ENTRIES):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.tns")
        read = partial(tb.read_tensor, path)
        for name, (size, value_format, separator) in FILES.items():
            total = write_entries(path, count, size, value_format, separator)
            assert np.isclose(read().values.sum(), total)
            loadtxt = partial(np.loadtxt, path, delimiter=separator.strip() or None)
            ours, theirs = seconds(read, loadtxt, rounds=ROUNDS)
            what = f"{name}, {count:,} entries"
            report(f"{what}, against `numpy.loadtxt`", ours / theirs, "times as long", most=4)
            peak = peak_bytes(read) / path.stat().st_size
            report(f"{what}: peak memory", peak, "times the file", most=10)


if __name__ == "__main__":
    main()
