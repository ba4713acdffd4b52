"""Finding the problem file that a name stands for."""

import os
from pathlib import Path

from tensorbell._base.errors import InputError, nearest
from tensorbell._plugins.registry import Registry, default_registry


def problem_path(name: str | os.PathLike[str], registry: Registry | None = None) -> Path:
    """The file of this name, or else the bundled example. A `Path` always means a file."""
    path = Path(name)
    if not isinstance(name, str) or path.is_file():
        return path
    examples = (registry or default_registry()).examples
    if examples.has(name):
        return examples.get(name)
    is_bare = name == path.stem
    if is_bare and not path.exists():
        files = [file.name for file in Path().glob("*.toml")]
        near = nearest(name, [*files, *examples.names()])
        if near is not None:
            raise InputError(
                f"There is no file {name}, nor such an example. Did you mean {near!r}?"
            )
    return path
