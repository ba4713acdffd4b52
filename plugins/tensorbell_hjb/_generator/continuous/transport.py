"""The generator's part of the Hamiltonian, where controls only steer variables without volatility.

Upwind weights are then a drift's positive and negative parts over the spacings. So a trial action
needs only its drifts, and a few operations in place of a scheme's whole stencil.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._generator.continuous.trial import Trial
from tensorbell_hjb._model.function import Function


@frozen(eq=False)
class Transport:
    """The generator applied to one value, as a function of the steered `drifts`.

    Attributes
    ----------
    table
        A column for each node. The first row has what no control changes. Then each drift has four:
        the backward and the forward slope of the value, and its least and greatest allowed values.
    """

    drifts: Sequence[Function]
    table: tb.Vector

    def add_to(self, total: tb.Vector, trial: Trial) -> None:
        """Add it to the heights of a trial, whose shape the table has: NaN where forbidden."""
        table = self.table
        total += table[0]
        for number, function in enumerate(self.drifts):
            backward, forward, lowest, highest = table[1 + 4 * number : 5 + 4 * number]
            drift = trial(function)
            total += drift * np.where(drift > 0, forward, backward)
            is_forbidden = (drift < lowest) | (drift > highest)
            if np.count_nonzero(is_forbidden):
                np.copyto(total, np.nan, where=is_forbidden)
