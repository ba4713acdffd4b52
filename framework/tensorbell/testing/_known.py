"""A solution that the author of a model or a discretization knows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.testing._assertions import require


@frozen(eq=False)
class Known:
    """A subject for the kit: a model together with its solution, found independently.

    Parameters
    ----------
    subject : Model or tuple
        A model, or a pair ``(discretization, model)``.
    solution : array_like or mapping
        The expected `Solution.value`; or the expected values by point, as `Solution.at` takes it.
    rtol : float
        The error allowed in each value, relative to that value.
    atol : float
        An absolute error that is allowed besides.

    Examples
    --------
    A reward of 1 in each period, discounted by 0.9, adds up to 10.

    >>> from tensorbell.testing import check
    >>> from tensorbell_mdp import MDP
    >>> check(Known(MDP.from_pairs([[1]], [1], [0], discount_factor=0.9), [10]))
    """

    subject: object
    solution: ArrayLike | Mapping[Any, float]
    rtol: float = field(default=1e-6, kw_only=True)
    atol: float = field(default=0.0, kw_only=True)


def gives_the_known_solution(scheme: Any, model: Any, known: Known) -> None:
    """Its answer is the known solution."""
    answer = tb.solve(model, discretization=scheme)
    if isinstance(known.solution, Mapping):
        places = list(known.solution)
        expected = np.array(list(known.solution.values()), np.float64)
        found = np.array([answer.at(point) for point in places])
    else:
        expected = np.asarray(known.solution, np.float64)
        found = answer.value
        places = list(range(expected.size))
    require(expected.size, "The known solution is empty.")
    require(found.shape == expected.shape, f"It has shape {found.shape}, not {expected.shape}.")
    agrees = np.isclose(found, expected, rtol=known.rtol, atol=known.atol)
    first = int(agrees.argmin())
    require(
        agrees.all(),
        f"At {places[first]} it is {found.flat[first]:.9g}, not {expected.flat[first]:.9g}.",
    )
