"""The keys of a `diffusion` model, as a user gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

from attrs import field, frozen

import tensorbell as tb
from tensorbell_hjb._model.function import Coefficient
from tensorbell_hjb._model.intervention_options import Impulse, Push
from tensorbell_hjb._model.jump_options import Jump
from tensorbell_hjb._model.options import Control, Effort, Event, Horizon, PowerTerm, Regimes


@frozen(kw_only=True)
class Statement(tb.Options):
    """The fields of `Diffusion`, which describes them.

    A new field that changes the equation needs a `Feature`, so that older schemes refuse it.
    """

    domain: Mapping[str, Sequence[float]] = field(metadata={"help": "Each variable's two ends."})
    boundary: Coefficient | Mapping[str, object] = field(
        metadata={
            "help": "A Dirichlet value, a Neumann { slope = ... }, the state constraint "
            '"constrained", or "periodic"; for all sides or for each.'
        }
    )
    controls: Mapping[str, Control] = field(
        factory=dict, metadata={"help": "Each control's choices."}
    )
    volatility: Coefficient | Mapping[str, Coefficient] = tb.option(0.0, "By variable, if several.")
    drift: Coefficient | Mapping[str, Coefficient] = tb.option(0.0, "By variable, if several.")
    correlation: Coefficient | Mapping[str, Coefficient] = tb.option(
        0.0, 'For all pairs, or by "x,y".'
    )
    discount_rate: Coefficient = tb.option(0.0, "It may be 0, or negative in places.")
    reward: Coefficient = tb.option(0.0, "Paid for each unit of time. It may read the value, U.")
    effort: Effort | None = tb.option(
        None, "Adds the maximum of gain γ - cost γ² U / 2 over γ ≥ 0."
    )
    power: PowerTerm | None = tb.option(None, "Adds coefficient U^exponent.")
    sense: tb.Sense = tb.option("max", "Whether the controls maximise or minimise.")
    stopping: Coefficient | None = tb.option(None, "What stopping now is worth.")
    horizon: Horizon | None = tb.option(None, "A last time, and the value then.")
    regimes: Regimes | None = tb.option(None, "The rates of switching between regimes.")
    parameters: Mapping[str, float | Sequence[float]] = field(
        factory=dict,
        metadata={"help": "Numbers that formulas may use; a list has one for each regime."},
    )
    events: Sequence[Event] = tb.option(
        (), "What happens on dates: exercise, dividends, barriers, coupons.", added=True
    )
    jumps: Sequence[Jump] = tb.option(
        (), "Moves at random times: each adds rate × E[U(to) - U].", added=True
    )
    guess: Coefficient | None = tb.option(
        None, "Where the iteration starts; it picks the root if the reward reads U.", added=True
    )
    impulses: Sequence[Impulse] = tb.option(
        (), "Moves that one may make in no time, for a reward; switching too.", added=True
    )
    singular: Sequence[Push] = tb.option(
        (), "Directions in which one may push the state, for a reward for each unit.", added=True
    )
    criterion: Literal["total", "average"] = tb.option(
        "total", "The expected integral of the reward, or its long-run average.", added=True
    )
