"""Where a process that may end, or have several recurrent classes, spends its time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from attrs import frozen
from scipy import sparse

from tensorbell._algebra.chains.elimination import gth_visits
from tensorbell._algebra.chains.recurrence import recurrent_classes
from tensorbell._algebra.chains.stationary import stationary_masses
from tensorbell._algebra.graph import walks
from tensorbell._algebra.rows import group_maxima, row_states
from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError, LinearSolveError

_ASK_FOR_START = "Say where it starts, with --from (in Python, `start`)."
_MOST_NAMED = 3


@frozen(eq=False, kw_only=True)
class MarkovChain:
    """The process that a policy makes of a model, in discrete or in continuous time.

    Parameters
    ----------
    rates : csr_array
        The nonnegative rates or probabilities of moving. The diagonal is ignored.
    ending : ndarray
        The rate or probability with which each state ends the process.
    is_terminal : ndarray of bool
        The states at which it has ended. Their rows are ignored, and they do not count as starts.
    describe : callable
        Names a state by its number, for messages.
    how_to_go_on : str
        A sentence that says how to state a model whose process does not end.
    is_instant : ndarray of bool, optional
        The states that are left at once. No closed set consists of these alone.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from tensorbell.toolkit import MarkovChain
    >>> chain = MarkovChain(
    ...     rates=sparse.csr_array([[0.0, 1.0], [3.0, 0.0]]),
    ...     ending=np.zeros(2),
    ...     is_terminal=np.zeros(2, bool),
    ...     describe=str,
    ...     how_to_go_on="",
    ... )
    >>> chain.masses().round(12).tolist()
    [0.75, 0.25]
    """

    rates: sparse.csr_array
    ending: Vector
    is_terminal: Mask
    describe: Callable[[int], str]
    how_to_go_on: str
    is_instant: Mask | None = None

    def masses(self, start: Vector | None = None) -> Vector:
        """The long-run share of time in each state.

        Parameters
        ----------
        start : ndarray, optional
            The probability of starting in each state.

        Raises
        ------
        InputError
            If the process may end, or if the answer depends on a start that is not given.
        LinearSolveError
            If the chain passes between its parts too seldom for the masses to be found.
        """
        jumps, speeds = self._jump_chain()
        end = len(self.ending)
        states, classes = recurrent_classes(jumps)
        if start is None:
            is_reached = np.append(~self.is_terminal, False)
        else:
            is_reached = walks(sparse.csr_array(jumps.T), np.append(start > 0, False)) >= 0
        may_end = is_reached[end] or bool((jumps @ self._ended())[is_reached].any())
        is_kept = is_reached[states] & (states != end)
        states = states[is_kept]
        classes = np.unique(classes[is_kept], return_inverse=True)[1]
        if not len(states):
            raise self._ends(jumps, is_reached, "ends", start)

        shares = np.ones(1)
        if may_end or classes.any():
            if start is None:
                raise self._depends_on_start(jumps, states, classes, may_end=may_end)
            arrivals = _arrivals(jumps, is_reached, states, start)
            if may_end:
                verb = f"ends with probability {arrivals[end]:.3g}"
                raise self._ends(jumps, is_reached, verb, start)
            shares = np.bincount(classes, arrivals[states]) / arrivals[states].sum()

        times = self._visits(jumps, states, classes) * self._holding_times(speeds, states, classes)
        masses = np.zeros(end)
        masses[states] = times * (shares / np.bincount(classes, times))[classes]
        return masses

    def _jump_chain(self) -> tuple[sparse.csr_array, Vector]:
        """Where each state goes when it is left, and at what rate. A last state is the end."""
        size = len(self.ending)
        rows = row_states(self.rates.indptr.astype(np.intp))
        is_move = (self.rates.data > 0) & (self.rates.indices != rows) & ~self.is_terminal[rows]
        ending = np.where(self.is_terminal, 1.0, self.ending)
        speeds: Vector = ending + np.bincount(rows[is_move], self.rates.data[is_move], size)
        (ends,) = np.nonzero(ending)
        rests = np.append(np.flatnonzero(speeds == 0), size)
        speeds = np.append(speeds, 1.0)
        speeds[rests] = 1
        origins = np.concatenate([rows[is_move], ends, rests])
        targets = np.concatenate([self.rates.indices[is_move], np.full(len(ends), size), rests])
        rates = np.concatenate([self.rates.data[is_move], ending[ends], np.ones(len(rests))])
        entries = (rates / speeds[origins], (origins, targets))
        return sparse.csr_array(entries, (size + 1, size + 1)), speeds

    def _ended(self) -> Vector:
        """1 at the states of the jump chain in which the process has ended."""
        return np.append(self.is_terminal, True).astype(np.float64)

    def _visits(self, jumps: sparse.csr_array, states: Indices, classes: Indices) -> Vector:
        try:
            visits = stationary_masses(jumps[states][:, states], classes)
        except LinearSolveError as error:
            cause = str(error)
        else:
            if np.isfinite(visits).all():
                return visits
            cause = "The times between visits overflow."
        raise LinearSolveError(
            "The stationary distribution cannot be found: the process passes too seldom between "
            f"some of its parts. {cause} Use fewer states, or state each part as a model."
        )

    def _holding_times(self, speeds: Vector, states: Indices, classes: Indices) -> Vector:
        """In units of the longest in each class, so that none overflows."""
        speeds = speeds[states]
        if self.is_instant is not None:
            speeds[self.is_instant[states]] = np.inf
        slowest = -group_maxima(-speeds, classes)
        return np.asarray(slowest[classes] / speeds)

    def _where_it_ends(self, jumps: sparse.csr_array, is_reached: Mask) -> str:
        """A state that shows it, if possible one that the process enters from another."""
        is_entered = (is_reached.astype(np.float64) @ jumps)[:-1] > 0
        is_last = self.is_terminal | (self.ending > 0)
        for candidates in (is_last & is_entered, is_last & is_reached[:-1], is_last):
            if candidates.any():
                break
        return self.describe(int(candidates.argmax()))

    def _ends(
        self, jumps: sparse.csr_array, is_reached: Mask, verb: str, start: Vector | None
    ) -> InputError:
        origin = "From every state" if start is None else "From this start"
        return InputError(
            f"{origin} the process {verb}, as at {self._where_it_ends(jumps, is_reached)}. So it "
            f"has no stationary distribution: in the long run that mass is gone. "
            f"{self.how_to_go_on}"
        )

    def _depends_on_start(
        self, jumps: sparse.csr_array, states: Indices, classes: Indices, *, may_end: bool
    ) -> InputError:
        firsts = np.sort(states[np.unique(classes, return_index=True)[1]])
        named = "; ".join(self.describe(state) for state in firsts[:_MOST_NAMED].tolist())
        if len(firsts) > _MOST_NAMED:
            named += "; and others"
        cause = f"has {len(firsts):,} recurrent classes, which it never leaves (those of {named})"
        if len(firsts) == 1:
            cause = f"may stay for ever in the recurrent class of {named}"
        if may_end:
            place = self._where_it_ends(jumps, np.append(~self.is_terminal, False))
            cause += f", and it may end, as at {place}"
        return InputError(
            f"The distribution depends on the start: the process {cause}. {_ASK_FOR_START}"
        )


def _arrivals(
    jumps: sparse.csr_array, is_reached: Mask, recurrent: Indices, start: Vector
) -> Vector:
    """The probability that each recurrent state, or the end, is the first such to be entered."""
    is_transient = is_reached.copy()
    is_transient[recurrent] = False
    is_transient[-1] = False
    arrivals = np.append(start, 0.0)
    (transient,) = np.nonzero(is_transient)
    if len(transient):
        rows = jumps[transient]
        leaving = rows @ (~is_transient).astype(np.float64)
        arrivals += gth_visits(rows[:, transient], leaving, arrivals[transient]) @ rows
    return arrivals
