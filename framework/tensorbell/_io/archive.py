"""NumPy archives. Nothing in one is ever unpickled."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tensorbell._base.errors import InputError
from tensorbell._io.files import FORMAT_VERSION, reading, replacing, require_free_names
from tensorbell._io.table import VERSION

ZIP_MAGIC = b"PK"


def read_archive(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of an `.npz` file, in the order in which they were written."""
    with reading(path):
        file = path.open("rb")
    arrays = {}
    try:
        with file, zipfile.ZipFile(file) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):  # the checksum is tested only at the end
                        raise ValueError(f"{name} is longer than its header says")
                arrays[name.removesuffix(".npy")] = array
    except Exception as error:  # the libraries raise all sorts on a damaged file
        if "allow_pickle" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which could run code, so Tensorbell did not write "
                "it. Save the solution again."
            ) from None
        raise InputError(f"{path} is damaged ({error}). Copy it or save it again.") from None
    return arrays


def write_archive(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    """Write an `.npz` file with the format's version, whole or not at all.

    `numpy.savez` would take an array that is named `file` or `allow_pickle` for its own argument.
    """
    require_free_names([VERSION], arrays, path)
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in {**arrays, VERSION: FORMAT_VERSION}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(array))
