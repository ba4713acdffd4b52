"""How a user names a derivative: `s`, `s,s`, `t`, `sigma` or `s,sigma`."""

from collections import Counter
from collections.abc import Collection, Sequence

from tensorbell._base.errors import InputError, nearest

_HIGHEST_ORDER = 2  # in one variable: a scheme of second order supports no more


def read_derivative(
    names: Sequence[str], known: Collection[str], variables: Collection[str]
) -> tuple[Counter[str], str | None]:
    """Read the names that `Solution.derivative` is given.

    Parameters
    ----------
    names : sequence of str
        Each is one name, or several with commas between.
    known : collection of str
        The names by which there is a first derivative, such as parameters.
    variables : collection of str
        The names by which there is a second one too.

    Returns
    -------
    orders : Counter
        How often each of the `variables` is named.
    other : str or None
        The one other name, if there is one.

    Raises
    ------
    InputError
        If a name is unknown, or the order is too high.
    """
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('Name what to differentiate by, as in derivative("s", "s", at=100).')
    parts = [part.strip() for name in names for part in name.split(",")]
    for part in parts:
        if part not in known and part not in variables:
            raise InputError(_unknown(part, list(dict.fromkeys([*variables, *known]))))
    orders = Counter(part for part in parts if part in variables)
    others = [part for part in parts if part not in variables]
    if len(others) > 1 or max(orders.values(), default=0) > _HIGHEST_ORDER:
        raise InputError(
            f"There is no derivative by {','.join(parts)}. Name each variable at most twice, and "
            "beside them at most one parameter, or t."
        )
    return orders, others[0] if others else None


def _unknown(name: str, known: list[str]) -> str:
    start = f"Cannot differentiate by the unknown name {name!r}."
    if not known:
        return f"{start} This problem has no variables and no parameters."
    near = nearest(name, known)
    guess = f" Did you mean {near!r}?" if near else ""
    return f"{start}{guess} The known names are {', '.join(known)}."
