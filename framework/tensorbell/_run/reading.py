"""Reading a tensor file with the reader that is registered for its suffix."""

import re
from pathlib import Path

from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.errors import InputError, suggest
from tensorbell._plugins.registry import Registry, default_registry


def read_tensor(
    path: str | Path, *, size: int | None = None, registry: Registry | None = None
) -> SparseTensor:
    """The tensor in a file. `size` is for formats that do not state theirs, if it is known."""
    path, readers = Path(path), (registry or default_registry()).readers
    suffix = Path(re.sub(r"(\.gz)?(:\w+)?$", "", path.name.lower())).suffix
    if suffix not in readers.names():
        raise InputError(
            f"No reader knows the suffix of {path}. {suggest(suffix, readers.names())}"
        )
    tensor = readers.get(suffix)(path, size)
    try:
        return SparseTensor.of(tensor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
