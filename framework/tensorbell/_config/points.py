"""A point as a user writes it."""

from collections.abc import Mapping

import numpy as np

from tensorbell._base.errors import InputError, suggest
from tensorbell._config.formula import Formula


def read_point(point: object, names: list[str]) -> dict[str, float]:
    """The number that a point gives for each of `names`, by name or by position.

    Parameters
    ----------
    point : float, sequence, str or mapping
        Such as `0.5`, `(0.5, 0.2)`, `"x=1/2,regime=1"` or `{"x": 0.5}`.
    names : list of str
        The coordinates, in order.

    Raises
    ------
    InputError
        Unless the point gives each of them once.
    """
    parts = _parts(point)
    given: dict[str, float] = {}
    for position, part in enumerate(parts):
        name, _, number = part.rpartition("=")
        name = name.strip()
        if not name and position < len(names):
            name = names[position]
        given[name] = float(Formula.parse(number, "The point").evaluate({}))
    for name in given:
        if name and name not in names:
            raise InputError(
                f"The point {point!r} has the unknown name {name!r}. {suggest(name, names)}"
            )
    if given.keys() != set(names) or len(parts) > len(names):
        example = ",".join(f"{name}=..." for name in names)
        raise InputError(f"The point {point!r} must give each of these once: {example}.")
    return given


def _parts(point: object) -> list[str]:
    """Each coordinate as text: `name=number`, or a number alone."""
    if isinstance(point, Mapping):
        return [f"{name}={number}" for name, number in point.items()]
    if isinstance(point, list | tuple | np.ndarray):
        return [str(number) for number in np.ravel(np.array(point, object))]
    return str(point).split(",")
