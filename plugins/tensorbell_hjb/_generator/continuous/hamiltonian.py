"""The part of each node's Hamiltonian that continuous controls change, as a sum of terms.

A term gives the parts of a row for trial actions: weights, a killing rate, a source and the
coefficient of a power. Each part multiplies a feature of the value, such as a difference, so the
Hamiltonian is `Σ part × feature`. To add a term, give `equation_terms` a `Term` that works entry
by entry on its sampler; a new kind of part needs its feature in `Features` and a place in `rows`.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask
from tensorbell_hjb._generator.continuous.jumps import (
    JumpPart,
    TrialJump,
)
from tensorbell_hjb._generator.continuous.stencil import Parts, TrialPart, TrialStencil
from tensorbell_hjb._generator.continuous.transport import Transport
from tensorbell_hjb._generator.continuous.trial import Trial, span_of
from tensorbell_hjb._generator.groups import Group
from tensorbell_hjb._generator.jumps import JumpTerm
from tensorbell_hjb._generator.links import Arrivals
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst
from tensorbell_hjb._search.line import anchor_of, surroundings
from tensorbell_tensors import Terms


class Actions(NamedTuple):
    """An action at each free node: a combination of the listed controls, and the continuous ones.

    `points` has a row for each continuous control.
    """

    combinations: Indices
    points: tb.Vector


class Hamiltonian:
    """The terms of a `group` that has continuous controls, on one grid at one time.

    Attributes
    ----------
    names
        The continuous controls.
    combinations
        How many combinations the group's listed controls have.
    nodes
        The free nodes: those that have an equation to optimise. An entry is a place in this list.
    span
        The same as an index: a slice if they have no gaps, so that nothing need be copied.
    time
        None if nothing depends on it.
    lower, upper
        The ends of each continuous control at each free node.
    """

    def __init__(self, model: ParsedModel, group: Group, sample: Sampler) -> None:
        self.model = model
        self.group = group
        self.grid = sample.grid
        self.time = float(sample.scope["t"]) if model.is_time_dependent else None
        self.names = group.continuous
        self.combinations = max(map(len, group.controls.values()), default=1)
        self.nodes = np.flatnonzero(~sample.exempt)
        self.span = span_of(self.nodes)
        self._trial = Trial.at(sample, self.nodes, group.names)
        ends = [control_ends(model, name, sample, self.nodes) for name in self.names]
        self.lower, self.upper = np.array(ends).transpose(1, 0, 2).copy()
        self._closed: Mask | None = None
        self._terms = []
        self._jumps = []
        self.stencil: TrialStencil | None = None
        for term in group.terms:
            if term.generator is not None:
                self.stencil = TrialStencil(term.generator, sample, self._references())
            elif isinstance(term.evaluate, JumpTerm):
                is_steered = not term.evaluate.landing_names.isdisjoint(model.controls)
                self._jumps.append(TrialJump(term.evaluate, sample, is_steered))
            else:
                self._terms.append(term)

    def restricted(self, entries: Indices, closed: Mask) -> Hamiltonian:
        """The same at some entries, with every action forbidden that may enter a `closed` node."""
        other = copy.copy(self)
        other.nodes = self.nodes[entries]
        other.span = span_of(other.nodes)
        other.lower = self.lower[:, entries]
        other.upper = self.upper[:, entries]
        other._trial = self._trial.subset(entries)  # noqa: SLF001 (of this class)
        other._closed = closed if closed.any() else None  # noqa: SLF001
        return other

    def motion_only(self) -> Hamiltonian:
        """The generator alone, which forbids no action but those that leave the domain."""
        other = copy.copy(self)
        other._terms = []  # noqa: SLF001 (of this class)
        other._jumps = []  # noqa: SLF001
        return other

    def trial(self, combinations: Indices, entries: Indices | None = None) -> Trial:
        """The scope at some entries, or at all, with these combinations of the listed controls."""
        trial = self._trial if entries is None else self._trial.subset(entries)
        listed = self.group.controls.items()
        return trial.given({name: trial.shaped(values[combinations]) for name, values in listed})

    def at(self, array: tb.Vector, nodes: Indices) -> tb.Vector:
        """An array with a column for each node, at a list of nodes. It may be a view."""
        if nodes is self.nodes and isinstance(self.span, slice):
            return array[..., self.span]
        return array.take(nodes, axis=-1)

    def acting(self, trial: Trial, arguments: Sequence[tb.Vector]) -> Trial:
        """The scope with rows of trials for each continuous control."""
        return trial.given(dict(zip(self.names, map(trial.shaped, arguments), strict=True)))

    def transport(self, features: Callable[[TrialPart], tb.Vector]) -> Transport | None:
        """The generator's term at one value, if it has that short form."""
        if self.stencil is None:
            return None
        return self.stencil.transport(features, self._closed)

    def parts(self, trial: Trial, *, is_final: bool = False, with_generator: bool = True) -> Parts:
        """The sum of the terms, for a trial that has all the controls."""
        total: Parts = {}
        if self.stencil is not None and with_generator:
            total = self.stencil.parts(trial, self._closed, is_final=is_final)
        for term in self._terms:
            # These terms read only their own node, so they have no moves.
            for part, array in cast(Parts, term.evaluate(trial)).items():
                total[part] = total[part] + array if part in total else array
        for jump in self._jumps:
            landing, rate, source = jump.parts(trial, self._closed)
            total[landing] = rate
            total["rhs"] = total.get("rhs", 0.0) + source
        return total

    @np.errstate(all="ignore")
    def parts_of(self, actions: Actions) -> Parts:
        """The parts of one action at each free node, as flat arrays or numbers."""
        trial = self.acting(self.trial(actions.combinations), list(actions.points))
        return {part: array.ravel() for part, array in self.parts(trial, is_final=True).items()}

    @np.errstate(all="ignore")
    def rows(self, parts: Parts) -> Terms:
        """What `parts_of` gave, on the whole grid and with the sides imposed."""
        terms: Terms = {}
        is_allowed = np.ones(self.grid.size, np.bool_)
        for part, values in parts.items():
            if isinstance(part, Arrivals):
                for key, array in part.terms(part.nodes, 1, self.grid).items():
                    terms[key] = terms.get(key, 0.0) + self.grid.flatten(array)
                continue
            row = np.zeros(self.grid.size)
            row[self.span] = values
            is_allowed &= np.isfinite(row)
            if isinstance(part, JumpPart):
                for target, array in part.terms(np.where(np.isfinite(row), row, 0.0)).items():
                    terms[target] = terms.get(target, 0.0) + array
                continue
            if isinstance(part, tuple):
                assert self.stencil is not None
                for target, share in self.stencil.step(part).terms.items():
                    terms[target] = terms.get(target, 0.0) + (share * row)[None]
                continue
            own = cast(Literal["slack", "rhs", "coefficient"], part)
            terms[own] = terms.get(own, 0.0) + row[None]
        if not is_allowed.all():
            terms = {part: np.where(is_allowed, row, 0.0) for part, row in terms.items()}
            forbidden = worst(self.model.sense)
            terms["rhs"] = np.where(is_allowed, terms.get("rhs", np.zeros((1, 1))), forbidden)
        return terms

    def _references(self) -> Trial:
        """Each control at the ends of its range and between them, or at its anchor if unbounded."""
        arguments = []
        for lower, upper in zip(self.lower, self.upper, strict=True):
            near = anchor_of(lower, upper)
            far = upper if np.isfinite(upper[0]) else near
            # A coefficient's size at a remote end says nothing of its rounding at the best action.
            origin = np.clip(0.0, lower, upper)
            reach = surroundings(origin)
            near, far = np.clip([near, far], origin - reach, origin + reach)
            arguments.append(near + (far - near) * np.array([[0], [0.3], [1]]))
        return self.acting(self.trial(np.zeros(len(self.nodes), np.intp)), arguments)


def control_ends(model: ParsedModel, name: str, sample: Sampler, nodes: Indices) -> list[tb.Vector]:
    """The lower and the upper end of a control at each of the `nodes`."""
    shape = (1, *sample.grid.shape)
    lower, upper = (
        np.broadcast_to(default if function is None else sample(function), shape)
        for function, default in zip(model.ranges[name], (-np.inf, np.inf), strict=True)
    )
    # Ends that meet may cross by rounding.
    place = sample.find(lower - upper > 4 * EPSILON * np.abs(lower))
    if place is not None:
        raise tb.InputError(
            f"model.controls.{name} runs from {lower[place]:.6g} to {upper[place]:.6g} at "
            f"{sample.describe(place)}, which leaves no value. Make `to` at least `from`."
        )
    return [np.minimum(lower, upper).ravel()[nodes], upper.ravel()[nodes]]
