"""Policy evaluation: line 4 of the paper's Algorithm 1, made inexact where that is safe."""

import math

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.stencil import spans_a_grid
from tensorbell._base.arrays import Vector, largest
from tensorbell._base.errors import NoSolutionError
from tensorbell._iteration.refinement import refine
from tensorbell._iteration.state import Candidate, Context, Iterate

# The tolerances that ask a solver for one step, and for all that rounding allows.
_SINGLE_STEP = math.inf
_CONVERGED = 0.0
_SHARE_OF_RTOL = 1e-3  # an evaluation this exact leaves nearly all of rtol to the error bound
_LOOSE_RTOL = 1e-7  # a few inexact linear solves meet this long before they reach rounding
_LOOSE_STEPS = 3
_NOISE_FLOOR = 1e-6  # of an inexact linear solve, as a share of the largest value
_MANY = 0.01  # as a share of the states


def evaluate(context: Context, candidate: Candidate, guess: Vector | None) -> Iterate:
    """The value of the candidate, or else of its first fallback whose equation has a solution."""
    while True:
        try:
            return _evaluate(context, candidate, guess)
        except NoSolutionError as error:
            context.failures.append(error)
            context.visits.finish(candidate.policy, None)
            untried = (policy for policy in candidate.fallbacks if policy not in context.visits)
            fallback = next(untried, None)
            if fallback is None:
                raise
            candidate = Candidate(fallback, candidate.fallbacks)


def _evaluate(context: Context, candidate: Candidate, guess: Vector | None) -> Iterate:
    policy = candidate.policy
    equation = candidate.equation or context.policies.equation(policy)
    tolerance = _tolerance(context, candidate, equation, earlier=context.visits.begin(policy))
    if not context.request.in_norm and _has_values_below_noise(equation, guess):
        tolerance = _CONVERGED
    found = context.solve(equation, guess, tolerance)
    value = found.value
    if found.finished:
        if not context.request.in_norm and found.error is None:
            value = refine(equation, value, context.components.linear)
        context.visits.finish(policy, value)
    return Iterate(
        candidate,
        policy,
        equation,
        value,
        previous_value=guess,
        is_converged=found.finished,
        is_single_step=tolerance == _SINGLE_STEP and not equation.is_linear,
        steps=found.steps,
        change=found.change,
        error=found.error,
    )


def _has_values_below_noise(equation: Equation, guess: Vector | None) -> bool:
    """Whether an inexact solve on a grid would leave many values, and so their choices, as noise.

    In one variable the solves are exact.
    """
    if guess is None or not spans_a_grid(equation.tensor):
        return False
    size = np.abs(guess)
    is_noise = (size > 0) & (size < _NOISE_FLOOR * largest(size))
    return bool(np.count_nonzero(is_noise) > _MANY * len(guess))


def _tolerance(context: Context, candidate: Candidate, equation: Equation, earlier: int) -> float:
    """The error that an evaluation may leave, after `earlier` ones of the same policy.

    This is inexact policy iteration: a policy is evaluated more exactly each time it returns.
    One Newton step is safe where the rows curve the same way as the optimum over them: it is then
    a Newton step on the whole Bellman equation, which converges monotonically. It saves nothing on
    the last policy, whose evaluation must be finished anyway.
    """
    if not context.request.inexact:
        return _CONVERGED
    nearly_exact = _SHARE_OF_RTOL * context.request.rtol
    is_step_safe = equation.degree == 1 and equation.is_concave == (context.policies.sense == "max")
    if getattr(context.components.solver, "converges_linearly", False):
        schedule = [nearly_exact]
    elif equation.is_linear:
        schedule = [_SINGLE_STEP] * (_LOOSE_STEPS if context.request.rtol >= _LOOSE_RTOL else 1)
    elif is_step_safe and not candidate.is_likely_last:
        schedule = [_SINGLE_STEP, nearly_exact]
    else:
        schedule = [nearly_exact]
    return schedule[earlier] if earlier < len(schedule) else _CONVERGED
