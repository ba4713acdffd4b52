"""What is wrong when a node has no best action, or no allowed one."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask, largest
from tensorbell_hjb._generator.continuous.hamiltonian import Actions, Hamiltonian
from tensorbell_hjb._generator.continuous.optimiser import Found, Optimiser
from tensorbell_hjb._model.payoffs import worst

_FARTHEST = 1e60  # a control that the iteration takes beyond this is on its way to infinity


def require_maximum(hamiltonian: Hamiltonian, found: Found, *, is_at_rest: bool) -> None:
    """Refuse a Hamiltonian that is infinite, or that no finite control maximises.

    At an early iterate the supremum may lie at infinity though the solution's does not. So that
    is an error only once the value `is_at_rest`, or the control has grown beyond all measure.
    """
    points = found.actions.points
    if not largest(points) < _FARTHEST:
        escapes = np.where(np.abs(points) < _FARTHEST, 0, np.sign(points)).astype(np.intp)
    elif is_at_rest:
        escapes = found.escapes
    else:
        escapes = found.escapes[:, :0]
    is_best = hamiltonian.model.sense == "max"
    extreme = "maximum" if is_best else "minimum"
    if escapes.any():
        axis, entry = np.argwhere(escapes)[0]
        name = hamiltonian.names[axis]
        limit, end = ("infinity", "to") if escapes[axis, entry] > 0 else ("minus infinity", "from")
        raise tb.SolveError(
            f"The Hamiltonian has no {extreme} over the control {name} at "
            f"{_describe(hamiltonian, entry)}: it keeps improving as {name} goes to {limit}. "
            f"Give model.controls.{name} a `{end}`, or a cost that outgrows what it gains. If "
            "it is meant to move the state at once, state it in model.singular."
        )
    entries = np.flatnonzero(found.is_infinite)
    if len(entries):
        raise tb.SolveError(
            f"The Hamiltonian has no {extreme} at {_describe(hamiltonian, entries[0])}: "
            f"the reward is infinitely good at {_action(hamiltonian, found.actions, entries[0])}. "
            "Narrow the control's range, or correct the reward."
        )


@np.errstate(all="ignore")
def require_reasons(hamiltonian: Hamiltonian, actions: Actions, is_forbidden: Mask) -> None:
    """Refuse the entries that have no allowed action, unless their value is meant to be infinite.

    It is where the reward forbids every action, or a drift leaves through part of a side.
    """
    entries = np.flatnonzero(is_forbidden)
    if not len(entries):
        return
    model = hamiltonian.model
    names = ", ".join(hamiltonian.names)
    trial = hamiltonian.trial(actions.combinations[entries], entries)
    trial = hamiltonian.acting(trial, list(actions.points[:, entries]))
    for key, function in model.functions.items():
        if not function.names <= trial.scope.keys() or key in ("stopping", "horizon.terminal"):
            continue
        values = trial(function)
        is_meant = (values == worst(model.sense)) & (key == "reward")
        place = trial.find(trial.shaped(np.ones(len(entries))) > (np.isfinite(values) | is_meant))
        if place is not None:
            raise tb.InputError(
                f"{function.key} is {trial.pick(values, place):g} at {trial.describe(place)}, and "
                f"no other value of {names} that was tried is allowed there. It must be finite "
                "for some action."
            )

    if model.any_time:  # an impulse or a push may be the way back from a side
        return
    # Where the actions that stay inside are forbidden for another reason, the value is infinite.
    _, must_leave = Optimiser(hamiltonian.motion_only(), set()).start()
    grid = hamiltonian.grid
    places = np.unravel_index(hamiltonian.nodes, grid.shape)
    for side in model.sides:
        is_on_side = places[side.axis] == (side.outward > 0) * grid.intervals[side.axis]
        is_stuck = is_on_side & is_forbidden & must_leave
        if side.kind != "state constraint" or not is_stuck.any():
            continue
        volatility = model.functions[f"volatility.{list(grid.axes)[side.axis]}"]
        noise = trial(volatility).ravel()
        if not np.array_equal(is_stuck, is_on_side):
            is_stuck[entries] &= (noise != 0) & volatility.names.isdisjoint(model.controls)
        if is_stuck.any():
            raise tb.InputError(
                f'{side.function.key} is "constrained", but at '
                f"{_describe(hamiltonian, int(is_stuck.argmax()))} every allowed value of {names} "
                "has volatility or drifts out. Give a value (Dirichlet) or a slope (Neumann) "
                "there, or widen the range so that some action stays inside."
            )


def _describe(hamiltonian: Hamiltonian, entry: int) -> str:
    where = hamiltonian.grid.describe(int(hamiltonian.nodes[entry]))
    if hamiltonian.time is not None:
        where += f", t = {hamiltonian.time:.6g}"
    return where


def _action(hamiltonian: Hamiltonian, actions: Actions, entry: int) -> str:
    values = zip(hamiltonian.names, actions.points[:, entry], strict=True)
    return ", ".join(f"{name} = {value:.6g}" for name, value in values)
