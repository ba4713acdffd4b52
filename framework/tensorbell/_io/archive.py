"""NumPy archives, read without unpickling."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensorbell._base.errors import InputError
from tensorbell._io.files import reading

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
