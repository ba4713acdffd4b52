"""The actions that an earlier solution holds, for use as a given policy."""

from __future__ import annotations

import tensorbell as tb


def actions_of(solution: tb.Solution, *, has_horizon: bool) -> tb.Policy:
    """For a problem with a horizon its schedule, if it has one; otherwise its policy."""
    schedule: tb.Policy | None = getattr(solution, "schedule", None)
    if has_horizon and schedule is not None:
        return schedule
    if has_horizon and isinstance(solution, tb.SavedSolution):
        raise tb.InputError(
            "The file holds only one action for each state. Save a solution with a horizon as "
            ".npz, or give its `policy` to use that at every decision."
        )
    return solution.policy
