"""The Hamiltonian at one value, as a function of the trial actions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, power_floor
from tensorbell_hjb._generator.continuous.hamiltonian import Hamiltonian
from tensorbell_hjb._generator.continuous.jumps import (
    FixedLanding,
    SteeredLanding,
)
from tensorbell_hjb._generator.continuous.stencil import TrialPart
from tensorbell_hjb._generator.continuous.transport import Transport
from tensorbell_hjb._generator.continuous.trial import Trial
from tensorbell_hjb._generator.links import Arrivals, summed
from tensorbell_hjb._model.payoffs import gain_sign

# A difference of the value counts as worse by its own rounding. Otherwise a huge weight could
# turn that rounding into a gain.
_VALUE_ROUNDING = 2 * EPSILON


class Features:
    """What each part multiplies at one value, at every node. It is negated under "min".

    Without a `value`, only the source counts: that tells which actions are allowed.
    """

    def __init__(self, hamiltonian: Hamiltonian, value: tb.Vector | None) -> None:
        self._hamiltonian = hamiltonian
        self._value = value
        self.sign = float(gain_sign(hamiltonian.model.sense))
        self._known: dict[TrialPart, tb.Vector] = {}

    @cached_property
    def transport(self) -> Transport | None:
        """As `Hamiltonian.transport`."""
        return self._hamiltonian.transport(self.__getitem__)

    def flows(self, arrivals: Arrivals) -> tb.Vector:
        """What each link of a wide stencil adds, with its weight."""
        if self._value is None:
            return np.zeros(len(arrivals.nodes))
        rounding = _VALUE_ROUNDING * arrivals.links.weights * np.abs(self._value[arrivals.nodes])
        return self.sign * arrivals.flows(self._value) - rounding

    def __getitem__(self, part: TrialPart) -> tb.Vector:
        if isinstance(part, Arrivals):  # of one action at each node
            return summed(self.flows(part), part.nodes, (self._hamiltonian.grid.size,))
        if part not in self._known:
            self._known[part] = self._compute(part)
        return self._known[part]

    def at(self, part: TrialPart, nodes: Indices) -> tb.Vector:
        """A part's feature at the nodes of its trial: one row, or one for each trial."""
        if not isinstance(part, SteeredLanding):
            return self._hamiltonian.at(self[part], nodes)[None]
        if self._value is None:
            return np.zeros((1, len(nodes)))
        change = part.change(self._value).reshape(-1, len(nodes))
        return np.asarray(self.sign * change - _VALUE_ROUNDING * np.abs(self._value[nodes]))

    def _compute(self, part: TrialPart) -> tb.Vector:
        value = self._value
        if part == "rhs" or value is None:
            return np.full(self._hamiltonian.grid.size, self.sign * (part == "rhs"))
        if part == "slack":
            return -self.sign * value
        if part == "coefficient":
            exponent = self._hamiltonian.model.exponent
            assert exponent is not None
            return self.sign * np.maximum(value, power_floor(exponent)) ** exponent
        if isinstance(part, FixedLanding):
            change = part.change(value)
            change[np.isinf(change)] = 0  # there only a rate of 0 is allowed
            return self.sign * change - _VALUE_ROUNDING * np.abs(value)
        assert isinstance(part, tuple)
        assert self._hamiltonian.stencil is not None
        step = self._hamiltonian.stencil.step(part)
        difference = value.take(step.targets, mode="clip") - value
        difference += step.terms.get("rhs", 0.0)
        return self.sign * difference - _VALUE_ROUNDING * np.abs(value)


@frozen(eq=False, slots=False)
class Heights:
    """The Hamiltonian at one value and at a trial's nodes, as an `Objective` to maximise."""

    hamiltonian: Hamiltonian
    features: Features
    trial: Trial
    _gathered: dict[TrialPart, tb.Vector]

    @cached_property
    def _transport(self) -> Transport | None:
        transport = self.features.transport
        if transport is None:
            return None
        table = self.hamiltonian.at(transport.table, self.trial.nodes)
        return Transport(transport.drifts, self.trial.shaped(table))

    def heights(self, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        trial = self.hamiltonian.acting(self.trial, arguments)
        total = trial.shaped(np.zeros((max(map(len, arguments)), len(trial.nodes))))
        transport = self._transport
        if transport is not None:
            transport.add_to(total, trial)
        for part, array in self.hamiltonian.parts(trial, with_generator=transport is None).items():
            if isinstance(part, Arrivals):
                total += summed(self.features.flows(part), part.links.places, array.shape)
                continue
            feature = self._gathered.get(part)
            if feature is None:
                feature = trial.shaped(self.features.at(part, trial.nodes))
            if not isinstance(part, SteeredLanding):  # which serves only this trial
                self._gathered[part] = feature
            if part != "rhs" and not isinstance(part, tuple):
                array = array + 0 * array  # an infinite rate forbids the action
            total += array * feature
        return total.reshape(total.shape[:2])

    def switches(self, axis: int, /) -> list[int]:
        stencil = self.hamiltonian.stencil
        functions = [] if stencil is None else stencil.switches
        name = self.hamiltonian.names[axis]
        return [number for number, item in enumerate(functions) if name in item.names]

    def switch(self, number: int, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        assert self.hamiltonian.stencil is not None
        function = self.hamiltonian.stencil.switches[number]
        values = self.hamiltonian.acting(self.trial, arguments)(function)
        return values.reshape(values.shape[:2])

    def subset(self, entries: Indices, /) -> Heights:
        return Heights(self.hamiltonian, self.features, self.trial.subset(entries), {})
