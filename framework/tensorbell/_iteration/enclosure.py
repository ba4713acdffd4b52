"""The enclosure of an answer whose cheap bound has not met the tolerance."""

import numpy as np
from attrs import evolve

from tensorbell._base.arrays import Vector, largest
from tensorbell._base.errors import ConvergenceError
from tensorbell._iteration.audit import audit
from tensorbell._iteration.certificate import Certificate, Side
from tensorbell._iteration.refinement import is_of_one_size, own_scale
from tensorbell._iteration.state import Context, Improvement, Iterate
from tensorbell._protocols import Bracket, Engine, PolicySet

_LEAST_ACCURACY = 1e-4  # without a bound, the policy's own value must hold to four digits


def enclose(
    context: Context, iterate: Iterate, improvement: Improvement, engine: Engine
) -> Bracket | None:
    """The narrowest enclosure that can be proved. A miss that is a component's fault is told."""
    try:
        bracket = narrowest(context, iterate, improvement.bracket)
    except ConvergenceError:
        audit(context, iterate, improvement, None, engine)
        raise
    # One time step may miss its share of the tolerance by rounding alone.
    tolerance = max(context.request.rtol, engine.rtol)
    if bracket is None or not bracket.relative_to(iterate.value) <= tolerance:
        audit(context, iterate, improvement, bracket, engine)
    return bracket


def narrowest(context: Context, iterate: Iterate, known: Bracket | None) -> Bracket | None:
    """`known`, narrowed by a certificate where that can gain, and with each state's own scale."""
    value = iterate.value
    request = context.request
    is_norm_enough = request.in_norm or is_of_one_size(value)
    if is_norm_enough and known is not None and known.sharp and _says_something(known, value):
        return known
    linear = context.components.linear
    scale = None
    if known is not None and not request.in_norm and known.relative_to(value) <= request.rtol:
        # Where a value merely crosses 0, its scale settles the matter for less than a certificate.
        scale = own_scale(iterate.equation, value, linear)
        scaled = evolve(known, scale=scale)
        if scaled.meets(value, request.rtol):
            return scaled
    bracket = _certify(context, iterate, known)
    if bracket is None or request.in_norm or bracket.meets(value, request.rtol):
        return bracket
    if scale is None:
        scale = own_scale(iterate.equation, value, linear)
    return evolve(bracket, scale=scale)


def _certify(context: Context, iterate: Iterate, known: Bracket | None) -> Bracket | None:
    """The part of `known` that lies between a subsolution and a supersolution."""
    value = iterate.value
    policies: PolicySet = context.policies
    equation = iterate.equation
    if context.components.operator is not None:
        policies = context.policies.posed  # storing a stencil as a tensor has rounded it
        equation = policies.equation(iterate.policy)
    linear = context.components.linear
    certificate = Certificate.at(policies, iterate.policy, equation, value, linear)
    near_side = certificate.policy_side
    near = iterate.error if iterate.error is not None else certificate.distance(near_side)
    if iterate.error is not None and not context.policies.has_choices():
        far = near
    else:
        far = None if near is None else certificate.distance(Side(-near_side))
    if near is not None and far is not None:
        below, above = (near, far) if near_side is Side.BELOW else (far, near)
        if known is None:
            return Bracket(below, above, sharp=True)
        below = np.fmin(below, known.below)
        above = np.fmin(above, known.above)
        return Bracket(below, above, sharp=True, scale=known.scale)
    if known is not None and _says_something(known, value):
        return known
    if near is None or largest(near) > _LEAST_ACCURACY * largest(value) > 0:
        raise ConvergenceError(
            "Rounding hides the answer: the equations are nearly singular, as when the process "
            "takes astronomically long to end. Add a small discount or a horizon, or use a "
            "coarser grid."
        )
    return None


def _says_something(bracket: Bracket, value: Vector) -> bool:
    return bracket.relative_to(value) < 1
