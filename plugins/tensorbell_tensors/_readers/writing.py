"""Writing a tensor so that Tensorbell, and the usual other readers, get it back exactly."""

import gzip
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell import read_tensor as read_tensor  # so that the two are found together
from tensorbell.toolkit import FORMAT_VERSION, replacing, require_writable


def write_tensor(tensor: object, path: str | Path) -> None:
    """Write `.tns` or `.tns.gz` in FROSTT's layout, or `.npz` as SciPy and pydata/sparse do."""
    path, listed = Path(path), tb.SparseTensor.of(tensor).merged()
    require_writable(path, (".tns", ".tns.gz", ".npz"))
    with replacing(path) as draft:
        if path.suffix.lower() == ".npz":
            with draft.open("wb") as archive:
                np.savez_compressed(
                    archive,
                    coords=listed.indices,
                    data=listed.values,
                    shape=[listed.size] * listed.order,
                    fill_value=0.0,
                    format="coo",
                    _is_array=True,
                    format_version=FORMAT_VERSION,
                )
            return
        rows = np.column_stack([listed.indices.T + 1, listed.values])
        if listed.indices.max(initial=-1) < listed.size - 1:  # a stored zero keeps the size
            rows = np.vstack([rows, [listed.size] * listed.order + [0]])
        with (gzip.open if path.suffix.lower() == ".gz" else open)(draft, "wt") as file:
            np.savetxt(
                file,
                rows,
                "%d " * listed.order + "%.17g",
                header=f"tensorbell format_version {FORMAT_VERSION}",
            )
