"""Reading a tensor file with the reader that is registered for its suffix."""

import re
from pathlib import Path

from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.errors import InputError, suggest
from tensorbell._plugins.registry import Registry, default_registry

# Read as .txt. No built-in reader claims them, so that a plugin's can without a clash.
_PLAIN_TEXT = (".csv", ".tsv", ".dat")


def read_tensor(
    path: str | Path, *, size: int | None = None, registry: Registry | None = None
) -> SparseTensor:
    """Read a tensor from a file, in the format that its suffix names.

    Parameters
    ----------
    path : str or Path
        The file. Text formats may be gzipped, and `data.mat:A` picks a variable.
    size : int, optional
        The dimension, for formats that do not state theirs.
    registry : Registry, optional
        Where to find the reader; by default among the installed plugins.

    Returns
    -------
    SparseTensor

    Raises
    ------
    InputError
        If no reader knows the suffix, or the file is missing or damaged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import tensorbell as tb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "a.tns")
    ...     _ = path.write_text("1 1 1 2.0\\n1 2 2 -1.0\\n2 2 2 1.0\\n")
    ...     tensor = tb.read_tensor(path)
    >>> tensor.order, tensor.size
    (3, 2)
    """
    path = Path(path)
    readers = (registry or default_registry()).readers
    plain_name = re.sub(r"(?<=\.mat):[\w.(){}]+$|(\.gz)?(:\w+)?$", "", path.name.lower())
    suffix = Path(plain_name).suffix
    if suffix in _PLAIN_TEXT and not readers.has(suffix):
        suffix = ".txt"
    if not readers.has(suffix):
        raise InputError(
            f"No reader knows the suffix of {path}. {suggest(suffix, readers.names())}"
        )
    tensor = readers.get(suffix)(path, size)
    try:
        return SparseTensor.of(tensor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
