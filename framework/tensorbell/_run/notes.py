"""Telling the user where an answer is less accurate than was asked."""

from collections.abc import Iterator

import numpy as np

from tensorbell._protocols import Solution


def accuracy_notes(solution: Solution, rtol: float) -> Iterator[str]:
    """A note if there is no error bound, or if it misses `rtol` in some states."""
    bracket = solution.bracket
    if bracket is None:
        yield (
            "No error bound could be proved: up to rounding, the policy is or ties with an "
            "improper one, which never ends or all but never. The values are this policy's; "
            "there may be other solutions."
        )
        return
    # A tolerance of 0 asks for whatever rounding allows.
    if rtol == 0 or bracket.meets(solution.value, rtol):
        return
    errors = bracket.relative_errors(solution.value)
    missed = ~(errors <= rtol)
    worst = errors.max()
    if worst < 1:
        extent = f"the relative error is at most {worst:.1e}"
    else:
        widths = np.broadcast_to(np.maximum(bracket.below, bracket.above), errors.shape)
        extent = f"the error is at most {widths[missed].max():.1e}, which may exceed the value"
    yield (
        f"Rounding allows less accuracy than rtol = {rtol:g} in {np.count_nonzero(missed):,} of "
        f"{errors.size:,} states: there {extent}."
    )
