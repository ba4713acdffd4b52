"""What a model may not have, if its value is a long-run average."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import tensorbell as tb
from tensorbell_hjb._model.boundary import Side
from tensorbell_hjb._model.function import VALUE, Function
from tensorbell_hjb._model.statement import Statement


def require_endless(
    model: Statement, functions: Mapping[str, Function], sides: Sequence[Side], *, reads_value: bool
) -> None:
    """Refuse all that would end the process, or make its rewards depend on their own total."""
    conflicts = {
        "model.discount_rate": functions["discount_rate"].number != 0,
        "model.horizon": model.horizon is not None,
        "model.stopping": model.stopping is not None,
        "model.effort": model.effort is not None,
        "model.power": model.power is not None,
        f"a reward that reads {VALUE}": reads_value,
    }
    for what, is_given in conflicts.items():
        if is_given:
            raise tb.InputError(
                'criterion = "average" is the reward for each unit of time of a process that goes '
                f"on for ever with no discount, so it excludes {what}. Leave one of the two out."
            )
    if "bias" in (*model.domain, *model.controls):
        raise tb.InputError("The name 'bias' is taken by the relative value. Choose another.")
    for side in sides:
        if side.kind == "dirichlet":
            raise tb.InputError(
                f'{side.function.key} ends the process, but criterion = "average" needs it to go '
                'on for ever. Give { slope = 0 }, "constrained" or "periodic" in place of a value.'
            )
