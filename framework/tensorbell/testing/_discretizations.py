"""The laws of `Discretization`.

The kit does not know a model's solution, so it gathers indirect evidence: from the equations that
the discretization solves, from refinement, and from the model's own discretization.
"""

from typing import Any, TypeAlias

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell._base.arrays import largest
from tensorbell.testing import _policy_sets
from tensorbell.testing._assertions import Law, require
from tensorbell.testing._refinement import Probe, refine

Scheme: TypeAlias = tb.Discretization[Any, tb.Solution]

_SAME = 1e-6  # two solves of one equation, at the default rtol, agree far better than this
_UNKNOWN_ERROR = 0.2  # the relative error allowed to a discretization that cannot be refined
_TAIL = 4  # what later refinements add, over the last change: 2.4 for convergence of order 1/2
_GIVE_KNOWN = "If its answer is right, show that with tensorbell.testing.Known."


def poses_lawful_policies(scheme: Scheme, model: Any) -> None:
    """What it poses keeps the laws of a PolicySet."""
    for law in _policy_sets.LAWS:
        law(scheme.pose(model))


def repeats_itself(scheme: Scheme, model: Any) -> None:
    """Solving the same model again gives the same values, within the error bounds."""
    one = tb.solve(model, discretization=scheme)
    other = tb.solve(model, discretization=scheme)
    require(one.value.shape == other.value.shape, "The second solution has another shape.")
    if one.bracket is None or other.bracket is None:
        agree = _are_same(one.value, other.value)
    else:
        agree = bool(((one.lower <= other.upper) & (other.lower <= one.upper)).all())
    require(agree, "The two solutions differ.")


def refining_doubles(scheme: Scheme, model: Any) -> None:
    """If it can be refined, that doubles every count of its resolution."""
    if isinstance(scheme, tb.Refinable):
        doubled = {name: 2 * count for name, count in scheme.resolution(model).items()}
        require(scheme.refined(model).resolution(model) == doubled, f"It should be {doubled}.")


def uses_what_it_solves(scheme: Scheme, model: Any) -> None:
    """Its answer comes from the equations that it gives to the engine."""
    watched = _Watched(scheme)
    solution = tb.solve(model, discretization=watched)
    answer = solution.value
    is_settled_without_solving = not np.isfinite(answer).any()
    if is_settled_without_solving or _are_same(answer, _posed_value(scheme, model)):
        return
    if not watched.values:
        require(
            watched.works_by_itself or _is_comparable(scheme, model, solution),
            "It calls none of engine.solve, engine.prepare and engine.report, and its answer does "
            f"not solve what it poses. {_GIVE_KNOWN}",
        )
        return
    try:
        disturbed = tb.solve(model, discretization=_Watched(scheme, shift=1e-2)).value
    except tb.TensorbellError:
        return  # it noticed the disturbance
    require(
        not np.array_equal(answer, disturbed, equal_nan=True),
        "It gave the same answer when the engine's results were changed.",
    )


def agrees_with_what_it_poses(scheme: Scheme, model: Any) -> None:
    """If it poses the whole problem, its answer is that solution, up to a change of variables."""
    watched = _Watched(scheme)
    answer = tb.solve(model, discretization=watched).value.ravel()
    posed = _posed_value(scheme, model)
    # Smaller equations only supply a start. Others as large are time steps, or finer grids.
    large = [value for value in watched.values if len(value) >= len(posed)]
    is_whole_problem = len(large) == 1 and _are_same(large[0], posed)
    if is_whole_problem and len(answer) == len(posed):
        require(
            _is_change_of_variables(posed, answer),
            f"The two differ erratically, by up to {largest(answer - posed):.3g}. {_GIVE_KNOWN}",
        )


def converges(scheme: Scheme, model: Any) -> None:
    """If it can be refined, the changes in its answer shrink."""
    refinement = refine(scheme, model)
    changes = ", ".join(f"{change:.3g}" for change in refinement.changes)
    require(refinement.is_converging, f"Successive refinements changed it by {changes}.")


def agrees_with_the_models_own(scheme: Scheme, model: Any) -> None:
    """It tends to the same answer as the model's own discretization."""
    own = _other_scheme(scheme, model)
    if own is None:
        return
    try:
        reference = tb.solve(model, discretization=own)
    except tb.TensorbellError:
        return  # it may exist for the very models that the model's own cannot solve
    if not isinstance(own, tb.Refinable) and _are_same(
        reference.value, _posed_value(scheme, model)
    ):
        answer = tb.solve(model, discretization=scheme)
        require(_are_same(answer.value, reference.value), "Both pose one problem, yet they differ.")
        return

    refinement = refine(scheme, model)
    probe = Probe.common_to(refinement.coarsest, reference)
    expected = probe.read(reference)
    distance = probe.distance(refinement.finest, reference)
    if refinement.changes:
        allowed = _TAIL * refinement.changes[-1] + _SAME * largest(expected)
    else:
        allowed = _UNKNOWN_ERROR * largest(expected)
    if distance > allowed and isinstance(own, tb.Refinable):  # the reference has an error too
        finer = tb.solve(model, discretization=own.refined(model))
        allowed += _TAIL * probe.distance(finer, reference)
    require(
        distance <= allowed,
        f"It differs from {type(own).__name__} by {distance:.3g}, of which discretization error "
        f"explains {allowed:.3g}. {_GIVE_KNOWN}",
    )


class _Watched:
    """A discretization whose calls to the engine are recorded.

    Each value that the engine returns is raised by `shift` times its norm.
    """

    def __init__(self, scheme: Scheme, shift: float = 0.0) -> None:
        self.scheme = scheme
        self.shift = shift
        self.values: list[tb.Vector] = []
        self.works_by_itself = False

    def pose(self, model: Any) -> tb.PolicySet:
        return self.scheme.pose(model)

    def solve(self, model: Any, engine: tb.Engine) -> tb.Solution:
        proxy: Any = _WatchedEngine(engine, self)
        return self.scheme.solve(model, proxy)


class _WatchedEngine:
    is_automatic = False  # so a discretization uses the engine, and no method of its own

    def __init__(self, engine: tb.Engine, watched: _Watched) -> None:
        self._engine = engine
        self._watched = watched

    def solve(self, *arguments: Any, **options: Any) -> tb.Solution:
        solution = self._engine.solve(*arguments, **options)
        self._watched.values.append(solution.value.copy())
        shift = self._watched.shift * (largest(solution.value) or 1.0)
        return evolve(solution, value=solution.value + shift)

    def __getattr__(self, name: str) -> object:
        if name in ("prepare", "report"):  # as backward induction does, which solves no equation
            self._watched.works_by_itself = True
        return getattr(self._engine, name)


def _other_scheme(scheme: Scheme, model: Any) -> Scheme | None:
    """The model's own discretization, unless that is the one being checked."""
    if not hasattr(model, "discretization"):
        return None
    own: Scheme = model.discretization()
    return None if type(own) is type(scheme) else own


def _is_comparable(scheme: Scheme, model: Any, solution: tb.Solution) -> bool:
    """Whether another grid or discretization would expose this answer, were it random."""
    if not isinstance(scheme, tb.Refinable) and _other_scheme(scheme, model) is None:
        return False
    # Without points only the extremes are compared, which random numbers could match.
    values = solution.value.ravel()
    return bool(Probe.common_to(solution).points) or _is_regular(values / (largest(values) or 1.0))


def _posed_value(scheme: Scheme, model: Any) -> tb.Vector:
    """Empty if the posed equation has no solution, as may be so for the first of many."""
    try:
        return _policy_sets.solve_as_posed(scheme.pose(model)).value
    except tb.SolveError:
        return np.empty(0)


def _are_same(one: tb.Vector, other: tb.Vector) -> bool:
    if one.size != other.size:
        return False
    scale = np.abs(other[np.isfinite(other)]).max(initial=0)
    return np.allclose(one.ravel(), other.ravel(), rtol=0, atol=_SAME * scale)


def _is_change_of_variables(posed: tb.Vector, answer: tb.Vector) -> bool:
    """Whether `answer` reorders `posed`, or shifts or scales it by a slowly varying amount.

    That amount may be a function of the state, or of the value, as for a logarithm.
    """
    if _are_same(np.sort(answer), np.sort(posed)):
        return True
    with np.errstate(all="ignore"):
        amounts = [(answer - posed) / (largest(posed) or 1.0), answer / posed]
    by_value = np.argsort(posed)
    return any(_is_regular(amount) or _is_regular(amount[by_value]) for amount in amounts)


def _is_regular(sequence: tb.Vector) -> bool:
    """Random numbers change direction at two points in three; allow one in four."""
    steps = np.diff(sequence[np.isfinite(sequence)])
    directions = np.sign(steps[np.abs(steps) > _SAME])
    turns = int(np.count_nonzero(np.diff(directions)))
    return turns <= (len(steps) - 1) / 4


# These say nothing of whether the answer is right, so a known solution does not replace them.
CONSISTENCY_LAWS: list[Law] = [poses_lawful_policies, repeats_itself, refining_doubles]
LAWS: list[Law] = [
    *CONSISTENCY_LAWS,
    uses_what_it_solves,
    agrees_with_what_it_poses,
    converges,
    agrees_with_the_models_own,
]
