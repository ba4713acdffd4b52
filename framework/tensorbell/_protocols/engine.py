"""The engine, as a discretization sees it. `_iteration` has the algorithm behind it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from attrs import frozen

from tensorbell._algebra.matrix import LinearSolve
from tensorbell._base.arrays import Policy, Vector
from tensorbell._config.options import Options, option
from tensorbell._protocols.kernels import Kernels
from tensorbell._protocols.policy_set import PolicySet
from tensorbell._protocols.results.record import Record, Step
from tensorbell._protocols.results.solution import Solution
from tensorbell._protocols.results.start import Start, StartOffer

_KEPT_STEPS = 1000  # so that memory does not grow with the number of time steps


@frozen
class Settings(Options):
    """When to stop: the `[engine]` table."""

    rtol: float = option(
        1e-9, "The error allowed in each state, over its own scale.", least=0, most=1
    )
    max_iterations: int | None = option(
        None, "Most iterations on one equation; by default 1000 and four for each state.", least=1
    )


class Request(NamedTuple):
    """One Bellman equation to solve: the arguments of `Engine.solve`, and the limit on the work."""

    policies: PolicySet
    policy: Policy | None
    guess: Vector | None
    rtol: float
    bound: bool
    in_norm: bool
    inexact: bool
    max_iterations: int | None
    start: Vector | None = None


class Algorithm(Protocol):
    """What does the engine's work."""

    @property
    def linear(self) -> LinearSolve:
        """The chosen linear solver."""

    def prepare(self, policies: PolicySet, /) -> PolicySet:
        """The policy set with the chosen storage or kernels."""

    def kernels(self, policies: PolicySet, steps: int, /) -> Kernels | None:
        """The kernels that are chosen for the policy set."""

    def has_default_methods(self) -> bool:
        """Whether the pivot rule, the solvers and the storage are the defaults."""

    def solve(self, request: Request, engine: Engine, /) -> Solution:
        """Solve one equation, and report each iteration to `engine`."""


class Engine:
    """Solves the Bellman equations that a discretization poses, and keeps count of the work.

    `tensorbell.solve` makes one for each run.

    Parameters
    ----------
    parts : Algorithm
        Policy iteration, assembled from the chosen components.
    settings : Settings
        The `[engine]` table.
    progress : callable or None
        Called with each `Step`.
    offer : optional
        The user's warm start, for `claim_start`.

    Attributes
    ----------
    stage : str
        For the discretization to set, so that progress can tell which equation is being solved.
    """

    stage: str = ""

    def __init__(
        self,
        parts: Algorithm,
        settings: Settings,
        progress: Callable[[Step], None] | None,
        offer: StartOffer | None = None,
    ) -> None:
        self._algorithm = parts
        self._settings = settings
        self._progress = progress
        self._notes: list[str] = []
        self._history: deque[Step] = deque(maxlen=_KEPT_STEPS)
        self._iterations = 0
        self._inner_iterations = 0
        self._offer = offer

    @property
    def rtol(self) -> float:
        """The accuracy that the user asked for."""
        return self._settings.rtol

    @property
    def is_automatic(self) -> bool:
        """Whether the user has left the method open, so that a discretization may use its own.

        A pivot rule, a solver, a storage or a limit on iterations other than the default asks for
        policy iteration.
        """
        return self._settings.max_iterations is None and self._algorithm.has_default_methods()

    @property
    def linear(self) -> LinearSolve:
        """The chosen linear solver, for a discretization's own systems."""
        return self._algorithm.linear

    @property
    def iterations(self) -> int:
        """The number of iterations so far, over all equations."""
        return self._iterations

    @property
    def record(self) -> Record:
        """The counts, the history and the notes so far."""
        history = tuple(self._history)
        return Record(self._iterations, self._inner_iterations, history, notes=tuple(self._notes))

    def solve(
        self,
        policies: PolicySet,
        *,
        policy: Policy | None = None,
        guess: Vector | None = None,
        rtol: float | None = None,
        bound: bool = True,
        in_norm: bool | None = None,
        inexact: bool = True,
        start: Vector | None = None,
        max_iterations: int | None = None,
    ) -> Solution:
        """Solve one Bellman equation by policy iteration.

        Parameters
        ----------
        policies : PolicySet
            The equation.
        policy : Policy, optional
            The initial policy; by default `policies.first()`.
        guess : Vector, optional
            Where the first policy evaluation starts.
        rtol : float, optional
            The accuracy; by default the user's.
        bound : bool, optional
            Turn it off for an answer that is only a start for another equation.
        in_norm : bool, optional
            Measure errors against the largest value, as for a time step, and not against each
            state's own scale. By default, an answer without a `bound` is measured so.
        inexact : bool, optional
            Whether a policy may be improved before its evaluation has converged. Turn it off where
            an inexact value would make improper policies look best.
        start : Vector, optional
            A value near the solution. The greedy policy there comes first; should the iteration
            fail from it, it begins again from `policy` and `guess`.
        max_iterations : int, optional
            A limit below the user's, for an attempt that has an alternative.

        Returns
        -------
        Solution
            The value, an optimal policy and an enclosure.

        Raises
        ------
        SolveError
            If there is no solution, or the iteration does not find it.
        PluginError
            If a component does not keep to its protocol.
        """
        if rtol is None:
            rtol = self._settings.rtol
        if in_norm is None:
            in_norm = not bound
        if start is None and self._offer is not None and self._offer.is_open:
            first = self.prepare(policies).first() if policy is None else policy
            start = self._offer.value_for(first)
        limit = max_iterations or self._settings.max_iterations
        if limit and self._settings.max_iterations:
            limit = min(limit, self._settings.max_iterations)
        request = Request(policies, policy, guess, rtol, bound, in_norm, inexact, limit, start)
        return self._algorithm.solve(request, self)

    def claim_start(self, model: object) -> Start | None:
        """Take the user's warm start, to check that it fits and to use it.

        A discretization need not call this. A start that is not claimed goes to the first equation
        that has as many states.

        Parameters
        ----------
        model : Model
            The model that is being solved.

        Returns
        -------
        Start or None
            None if the user gave none, or gave it for another model, of which this is a part.
        """
        return None if self._offer is None else self._offer.claim(model)

    def prepare(self, policies: PolicySet) -> PolicySet:
        """Apply the chosen storage or kernels, for passes that solve nothing.

        Parameters
        ----------
        policies : PolicySet
            The equation as it was posed.

        Returns
        -------
        PolicySet
            The same equation, as `solve` would use it.
        """
        return self._algorithm.prepare(policies)

    def kernels(self, policies: PolicySet, steps: int = 1) -> Kernels | None:
        """Choose the kernels, for a discretization that has passes of its own to accelerate.

        Parameters
        ----------
        policies : PolicySet
            The equation that they are for.
        steps : int, optional
            The time steps in which it is solved. Many repay the loading of compiled kernels.

        Returns
        -------
        Kernels or None
            Those that the user named, or else the ones that `auto` prefers, if any.
        """
        return self._algorithm.kernels(policies, steps)

    def note(self, text: str) -> None:
        """Tell the user something about the answer.

        Parameters
        ----------
        text : str
            One or more sentences. The same text is kept only once.
        """
        if text not in self._notes:
            self._notes.append(text)

    def report(
        self, size: int, switches: int, inner: int, error_bound: float | None, stop_reason: str = ""
    ) -> None:
        """Count an iteration, and show it. `solve` does so by itself.

        Parameters
        ----------
        size : int
            The number of states.
        switches : int
            How many of them can improve.
        inner : int
            The steps of the policy evaluation.
        error_bound : float or None
            The bound on the relative error, if there is one yet.
        stop_reason : str, optional
            Why the iteration ends here, if it does.
        """
        self._iterations += 1
        self._inner_iterations += inner
        step = Step(self._iterations, size, switches, inner, error_bound, self.stage, stop_reason)
        self._history.append(step)
        if self._progress is not None:
            self._progress(step)
