from typing import Literal

import numpy as np
from attrs import frozen

import tensorbell as tb


@frozen
class Simplex(tb.Options):
    """Switches one state in each iteration, as the simplex method does."""

    rule: Literal["dantzig", "bland"] = tb.option(
        "dantzig", "Switch the state that gains most, or the first that gains."
    )

    def pick(self, state: tb.PivotState) -> tb.Policy | None:
        candidates = np.flatnonzero(state.improvable)
        place = state.gain()[candidates].argmax() if self.rule == "dantzig" else 0
        return state.unvisited(state.switch(int(candidates[place])))
