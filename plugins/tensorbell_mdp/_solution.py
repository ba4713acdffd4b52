"""A decision process's solution, by the names of its states and actions."""

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Columns, Point
from tensorbell_mdp._pairs import Pairs


@frozen(eq=False, repr=False)
class MDPSolution(tb.Solution):
    """`policy` has each state's action, by name or number; "" or -1 where there is none.

    With a horizon, `value` and `policy` are those of the first decision, and `schedule[k]` is the
    policy of decision k.
    """

    _pairs: Pairs = field(repr=False)
    schedule: tb.Policy | None = None

    @property
    def states(self) -> list[str]:
        """The states' names, in the order of `value`."""
        return [self._pairs.name(state) for state in range(self._pairs.size)]

    def at(self, point: Point) -> float:
        """The value of the state of this name; where states have none, of this number."""
        return float(self.value[self._pairs.number(point)])

    def middle(self) -> Point:
        return self._pairs.name(self._pairs.size // 2)

    def action(self, state: str | int) -> str | int:
        """The best action in a state."""
        action: str | int = self.policy[self._pairs.number(state)].item()
        return action

    def columns(self) -> Columns:
        names = self._pairs.names
        states = np.arange(len(self.value)) if names is None else np.array(names)
        return {"state": states, "value": self.value, "action": self.policy}

    def arrays(self) -> Columns:
        return self.columns() | ({} if self.schedule is None else {"schedule": self.schedule})
