"""What kernels may offer for an undiscounted process: searches, and a pass in topological order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask


class Answers(NamedTuple):
    """What is known of each state.

    Attributes
    ----------
    value, error
        The optimal value, and a bound on its error.
    scale
        At most the policy's value with absolute rewards. Empty if rewards have one sign.
    chosen
        An optimal row; -1 if the state has none, or is not solved yet.
    start
        A value that is thought to be near the optimal one. Empty if there is none.
    """

    value: tb.Vector
    error: tb.Vector
    scale: tb.Vector
    chosen: Indices
    start: tb.Vector


class Passes(Protocol):
    """The passes over the transitions of one process. Each works within a subset of its `rows`."""

    def attractor_strategy(self, rows: Mask, exits: Mask, /) -> Indices:
        """For each state, one of `rows` that may lead to one of `exits`; -1 if none does."""

    def closed_rows(self, rows: Mask, /) -> Mask:
        """The largest subset of `rows` that leads only to states which keep one of its rows."""

    def strong_components(self, rows: Mask, /) -> Indices:
        """A label for each state, counted from 0, equal within a strongly connected component."""

    def leaving_rows(self, label: Indices, /) -> Mask:
        """The rows that may lead to a state whose label differs from their own state's."""

    def backward_pass(
        self,
        rows: Mask,
        rewards: tb.Vector,
        ends: Mask,
        ending: tb.Vector | None,
        sign: int,
        answers: Answers,
        rtol: float,
        /,
    ) -> Iterator[Indices]:
        """Fill in `answers` for the states that have rows, each after all that it leads to.

        `ends` and `ending` are as for `Process`.

        The greatest total of `sign * rewards` is sought, and every improper policy must lose
        without limit. States that the pass does not solve itself are yielded in blocks, in
        increasing order. The caller solves each block before it asks for the next.
        """


@runtime_checkable
class ProcessKernels(Protocol):
    """`Kernels` that have their own passes for undiscounted processes."""

    def process_passes(self, transitions: sparse.csr_array, starts: Indices, /) -> Passes | None:
        """The passes over these rows, of which state i has `starts[i]` to `starts[i + 1]`."""
