"""Where an equation's solution is positive, and where to start looking for it."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask, largest, least, no_solution, positive_direction, support

Method = Callable[[tb.Equation, tb.Vector], tb.Evaluation]


def on_support(equation: tb.Equation, guess: tb.Vector | None, method: Method) -> tb.Evaluation:
    """Run `method` from an admissible start, on the states where the largest solution is not 0."""
    size = equation.tensor.size
    if equation.degree == 1 or equation.rhs.min() > 0:
        return method(equation, _admissible(equation, guess))
    tensor, *lower = (term.entries() for term in (equation.tensor, *equation.lower_order))
    alive = support(tensor, lower, equation.rhs, np.arange(size)) >= 0
    if alive.all():
        return method(equation, _admissible(equation, guess))
    value = np.zeros(size)
    if not alive.any():
        return tb.Evaluation(value, finished=True, steps=0)
    kept = tuple(term.restrict(alive) for term in lower)
    part = tb.Equation(tensor.restrict(alive), equation.rhs[alive], kept)
    try:
        found = method(part, _admissible(part, None if guess is None else guess[alive]))
    except tb.NoSolutionError as error:
        raise no_solution(np.flatnonzero(alive)[list(error.rows)]) from None
    value[alive] = found.value
    return evolve(found, value=value)


def _admissible(equation: tb.Equation, guess: tb.Vector | None) -> tb.Vector:
    """`guess`, made positive wherever the equation is not linear in it."""
    if guess is None:
        return np.full(equation.tensor.size, 0.0 if equation.is_linear else 1.0)
    if equation.is_linear or least(guess) > 0:
        return guess
    return np.where((guess <= 0) & curved_rows(equation), largest(guess) or 1.0, guess)


def curved_rows(equation: tb.Equation) -> Mask:
    """The rows that are not linear, whose unknowns must stay positive."""
    ones = np.ones(equation.tensor.size)
    curved = np.full(len(ones), equation.degree > 1)
    for term in equation.lower_order:
        curved |= term.apply(ones) > 0
    return curved


def supersolution(equation: tb.Equation, linear: tb.LinearSolve) -> tb.Vector:
    """A positive vector with a nonnegative residual, from which Newton's method is safe.

    Raises `NoSolutionError` if the tensor is not a strong M-tensor.
    """
    z = positive_direction(equation.tensor, linear)
    image = equation.tensor.apply(z)
    parts = [(equation.rhs, 0.0)] + [
        (term.apply(z), term.order - 1) for term in equation.lower_order
    ]
    with np.errstate(over="ignore"):
        # Scaled by this much, the tensor's term outweighs each part len(parts) times.
        scale = max(
            np.maximum(len(parts) * (part / image).max(), 0) ** (1 / (equation.degree - degree))
            for part, degree in parts
        )
    if not scale < 10 ** (300 / equation.degree):
        raise tb.ConvergenceError("The solution is too large for a double. Rescale the problem.")
    return z * float(scale or 1)
