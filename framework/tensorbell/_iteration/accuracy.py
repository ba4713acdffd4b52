"""The enclosure of an answer whose cheap bound has not met the tolerance."""

from tensorbell._base.arrays import Vector, largest
from tensorbell._base.errors import ConvergenceError
from tensorbell._iteration.audit import audit
from tensorbell._iteration.certificate import Certificate, Side
from tensorbell._iteration.state import Context, Improvement, Iterate
from tensorbell._protocols import Bracket, Engine, PolicySet

_LEAST_ACCURACY = 1e-4  # without a bound, the policy's own value must hold to four digits


def enclose(
    context: Context, iterate: Iterate, improvement: Improvement, engine: Engine
) -> Bracket | None:
    """The narrowest enclosure that can be proved. A miss that is a component's fault is told."""
    value = iterate.value
    bracket = improvement.bracket
    if bracket is None or not (bracket.sharp and _says_something(bracket, value)):
        try:
            bracket = _certify(context, iterate, bracket)
        except ConvergenceError:
            audit(context, iterate, improvement, None, engine)
            raise
    # One time step may miss its share of the tolerance by rounding alone.
    if bracket is None or not bracket.relative_to(value) <= max(context.request.rtol, engine.rtol):
        audit(context, iterate, improvement, bracket, engine)
    return bracket


def _certify(context: Context, iterate: Iterate, known: Bracket | None) -> Bracket | None:
    """The narrower of `known` and an enclosure between a subsolution and a supersolution."""
    value = iterate.value
    policies: PolicySet = context.policies
    if context.components.operator is not None:
        policies = context.policies.posed  # storing a stencil as a tensor has rounded it
    certificate = Certificate.at(policies, iterate.policy, value, context.components.linear)
    near_side = certificate.policy_side
    near = certificate.distance(near_side)
    far = None if near is None else certificate.distance(Side(-near_side))
    if near is not None and far is not None:
        sides = (near, far) if near_side is Side.BELOW else (far, near)
        found = Bracket(*sides, sharp=True)
        return known if known is not None and known.width < found.width else found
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
