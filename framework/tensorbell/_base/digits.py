"""Printing a number to no more digits than its enclosure supports."""

import math
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import TypeAlias

Enclosure: TypeAlias = tuple[float, float]
"""A lower and an upper bound on a number."""

_RANGE_DIGITS = 2
_MOST_DIGITS = 10


def supported_digits(
    value: float, enclosure: Enclosure | None, most: int = _MOST_DIGITS, *, fixed: bool = False
) -> str:
    """Write a value to the most digits that both of its bounds round to.

    Parameters
    ----------
    value : float
        The computed value.
    enclosure : pair of float, or None
        A lower and an upper bound. Without finite ones, the value is written to `most` digits.
    most : int, default 10
        The limit on the number of digits.
    fixed : bool, default False
        Whether digits are counted after the decimal point, and not from the first significant one.

    Returns
    -------
    str
        A number. One that cannot be told from 0 is 0 to the last supported place, such as `0.000`
        or `0e-12`. If the bounds have no digit in common, it is the range between them.

    Examples
    --------
    >>> supported_digits(3.14159265, (3.1412, 3.1419))
    '3.14'
    >>> supported_digits(3e-17, (-1e-15, 1e-15))
    '0e-14'
    >>> supported_digits(24.7, (19.3, 30.1))
    '19 to 31'
    """
    kind = "f" if fixed else "g"
    if enclosure is None or not all(map(math.isfinite, (value, *enclosure))):
        return f"{value:.{most}{kind}}"
    lower, upper = enclosure
    for digits in range(most, 0, -1):
        spec = f"z.{digits}{kind}"
        if format(lower, spec) == format(upper, spec):
            return format(lower, spec)

    farthest = max(-lower, upper)
    if lower <= 0 <= upper and farthest < 0.5:
        if value == 0:
            return "0"
        last_place = math.floor(math.log10(2 * farthest)) + 1
        return f"{Decimal(0).scaleb(last_place):g}"
    return f"{_rounded(lower, ROUND_FLOOR)} to {_rounded(upper, ROUND_CEILING)}"


def estimated_digits(value: float, enclosure: Enclosure | None, error: float | None) -> str:
    """Write a value down to the leading digit of its estimated `error`, if its enclosure allows."""
    proved = supported_digits(value, enclosure)
    if not error or not math.isfinite(value + error):
        return proved
    last_place = Decimal(f"{error:.1e}").adjusted()
    if enclosure is not None and 10.0**last_place < enclosure[1] - enclosure[0] < math.inf:
        last_place = math.ceil(math.log10(enclosure[1] - enclosure[0]))
    rounded = Decimal(value).quantize(Decimal(1).scaleb(last_place), context=Context(MAX_PREC))
    if len(rounded.as_tuple().digits) > _MOST_DIGITS:
        return proved
    return f"{rounded:zg}"


def _rounded(bound: float, direction: str) -> str:
    rounded = Context(_RANGE_DIGITS, direction).create_decimal(bound)
    return f"{float(rounded):.{_RANGE_DIGITS}g}"
