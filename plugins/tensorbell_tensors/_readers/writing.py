"""Writing a tensor so that Tensorbell, and the usual other readers, get it back exactly."""

import gzip
from pathlib import Path

import numpy as np

import tensorbell as tb
from tensorbell import read_tensor as read_tensor  # so that the two are found together
from tensorbell.toolkit import FORMAT_VERSION, replacing, require_writable


def write_tensor(tensor: object, path: str | Path) -> None:
    """Write `.tns` or `.tns.gz` in FROSTT's layout, or `.npz` as SciPy and pydata/sparse do.

    Values are written exactly. An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    tensor : array_like, sparse tensor or TensorOperator
        A NumPy, SciPy, pydata/sparse or pyttb tensor with equal sizes, or an operator that lists
        its `entries`.
    path : str or Path
        The file to write. Its suffix selects the format.

    Raises
    ------
    InputError
        If `tensor` is not such a tensor, the suffix is unknown, or the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from tensorbell_tensors import read_tensor, write_tensor
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "a.tns")
    ...     write_tensor([[2, -0.5], [0, 3]], path)
    ...     entries = path.read_text().splitlines()[1:]
    ...     tensor = read_tensor(path)
    >>> entries
    ['1 1 2', '1 2 -0.5', '2 2 3']
    >>> tensor.order, tensor.size, tensor.values.tolist()
    (2, 2, [2.0, -0.5, 3.0])
    """
    path = Path(path)
    entries = tb.SparseTensor.of(tensor).merged()
    require_writable(path, (".tns", ".tns.gz", ".npz"))
    suffix = path.suffix.lower()
    with replacing(path) as draft:
        if suffix == ".npz":
            _write_npz(entries, draft)
        else:
            _write_tns(entries, draft, compress=suffix == ".gz")


def _write_npz(tensor: tb.SparseTensor, path: Path) -> None:
    with path.open("wb") as archive:
        np.savez_compressed(
            archive,
            coords=tensor.indices,
            data=tensor.values,
            shape=[tensor.size] * tensor.order,
            fill_value=0.0,  # for pydata/sparse
            format="coo",  # this and the next for SciPy
            _is_array=True,
            format_version=FORMAT_VERSION,
        )


def _write_tns(tensor: tb.SparseTensor, path: Path, compress: bool) -> None:
    rows = np.column_stack([tensor.indices.T + 1, tensor.values])
    if tensor.indices.max(initial=-1) < tensor.size - 1:
        # Readers take the size from the largest index, so a zero in the last corner keeps it.
        corner = [tensor.size] * tensor.order + [0]
        rows = np.vstack([rows, corner])
    row_format = "%d " * tensor.order + "%.17g"  # 17 digits identify a double
    opener = gzip.open if compress else open
    with opener(path, "wt") as file:
        np.savetxt(file, rows, row_format, header=f"tensorbell format_version {FORMAT_VERSION}")
