"""Policy iteration: Algorithm 1 of Azimzadeh and Bayraktar, for any order."""

from tensorbell._algebra.equation import Equation, require_above_floor
from tensorbell._base.errors import ConvergenceError, SolveError
from tensorbell._iteration.checked import CheckedPolicies
from tensorbell._iteration.enclosure import enclose
from tensorbell._iteration.evaluation import evaluate
from tensorbell._iteration.improvement import improve, pivot
from tensorbell._iteration.initial_policies import initial_policies
from tensorbell._iteration.state import Candidate, Context, Evaluator, Improvement, Iterate
from tensorbell._iteration.stopping import Stop, stopping_reason
from tensorbell._plugins.components import Components
from tensorbell._protocols import Engine, Request, Solution, Visits

# The default limit. On a chain, each iteration may improve only one state.
_BASE_ITERATIONS = 1000
_ITERATIONS_PER_STATE = 4


def policy_iteration(
    request: Request,
    policies: CheckedPolicies,
    components: Components,
    engine: Engine,
    evaluator: Evaluator,
) -> tuple[Solution, Equation]:
    """Alternate policy evaluation and policy improvement until a stopping rule holds.

    Gives the solution, and the last policy's equation.
    """
    starts = initial_policies(policies, request.policy, components.linear)
    candidate = Candidate(next(starts), fallbacks=starts)
    context = Context(request, policies, components, evaluator, Visits(candidate.policy), [])
    size = len(candidate.policy)
    limit = request.max_iterations or _BASE_ITERATIONS + _ITERATIONS_PER_STATE * size
    value = request.guess
    try:
        for _ in range(limit):
            iterate = evaluate(context, candidate, value)
            value = iterate.value
            improvement = improve(context, iterate)
            stop = stopping_reason(context, iterate, improvement)
            reason = "" if stop is None else stop.value
            bound = improvement.error_bound
            engine.report(size, improvement.switches, iterate.steps, bound, reason)
            if stop is not None:
                return _solution(context, iterate, improvement, stop, engine), iterate.equation
            candidate = pivot(context, iterate, improvement, engine.iterations)
        raise _out_of_iterations(limit, is_improving=improvement.switches > 0)
    except SolveError as error:
        error.value = value
        error.policy = candidate.policy
        raise


def _solution(
    context: Context, iterate: Iterate, improvement: Improvement, stop: Stop, engine: Engine
) -> Solution:
    require_above_floor(iterate.equation, iterate.value)
    if stop is Stop.WITHIN_TOLERANCE:
        return Solution(iterate.value, improvement.best.policy, improvement.bracket)
    bracket = improvement.bracket
    if context.request.bound:
        bracket = enclose(context, iterate, improvement, engine)
    return Solution(iterate.value, iterate.policy, bracket)


def _out_of_iterations(limit: int, *, is_improving: bool) -> ConvergenceError:
    message = f"No answer after max_iterations = {limit}. Raise engine.max_iterations."
    if is_improving:
        message += (
            ' The policy was still improving: pivot.name = "random" needs far fewer iterations on '
            "the known worst cases."
        )
    return ConvergenceError(message)
