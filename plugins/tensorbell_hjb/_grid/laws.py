"""The law of a jump's random variable in many states at once, as a list of outcomes for each."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, LineSwitch, Mask, find_crossings
from tensorbell_hjb._grid.quadrature import Atoms, Cells, binned_atoms, fine_atoms, resolve
from tensorbell_hjb._model.function import Function, Scope, restricted
from tensorbell_hjb._model.jumps import Density, Discrete

_PROBABILITY_ROUNDING = 1e-6  # probabilities may be typed with few digits
_SAMPLES = 50_000  # of all lines together, before any is refined
_SAMPLES_OF_A_LINE = (33, 1025)  # the least and the most
_UNRESOLVED_MASS = 1e-6  # the share of a density that may lie in a singularity


class Law:
    """One random variable. States that agree in all that it reads share their outcomes.

    Parameters
    ----------
    variable
        A density or a list.
    bins
        Into how many bins, of two outcomes each, to gather a density; None keeps every detail.
    """

    def __init__(self, variable: Density | Discrete, bins: int | None = None) -> None:
        self.name = variable.name
        self._variable = variable
        self._bins = bins
        self._last: tuple[_Lines, Atoms] | None = None

    def outcomes(self, scope: Scope, count: int) -> Atoms:
        """Every outcome of each of `count` states: that state's number, a value, a probability."""
        line, atoms = self._atoms(scope, count)
        lengths = np.bincount(atoms.line)
        own_lengths = lengths[line]
        state = np.repeat(np.arange(count), own_lengths)
        shift = np.cumsum(lengths)[line] - np.cumsum(own_lengths)
        index = np.arange(len(state)) + shift[state]
        return Atoms(state, atoms.position[index], atoms.mass[index])

    def draw(self, scope: Scope, count: int, random: np.random.Generator) -> tb.Vector:
        """A random outcome for each of `count` states."""
        line, atoms = self._atoms(scope, count)
        index = np.cumsum(atoms.mass).searchsorted(line + random.random(count))
        first = atoms.line.searchsorted(line)
        last = atoms.line.searchsorted(line, side="right") - 1
        return np.asarray(atoms.position[index.clip(first, last)])

    def _atoms(self, scope: Scope, count: int) -> tuple[Indices, Atoms]:
        """The line of each state, and the lines' outcomes, whose probabilities are positive."""
        variable = self._variable
        line, lines = _distinct({name: scope[name] for name in sorted(variable.names)}, count)
        if self._last is None or not lines.equals(self._last[0]):
            if isinstance(variable, Density):
                atoms = _DensityLines(variable, lines).atoms(self._bins)
            else:
                atoms = _listed(variable, lines)
            probability = atoms.mass / np.bincount(atoms.line, atoms.mass)[atoms.line]
            kept = probability > 0
            self._last = lines, Atoms(atoms.line[kept], atoms.position[kept], probability[kept])
        return line, self._last[1]


@frozen(eq=False)
class _Lines:
    """The distinct values of what a law reads."""

    scope: Scope
    count: int

    def equals(self, other: _Lines) -> bool:
        return all(np.array_equal(own, other.scope[name]) for name, own in self.scope.items())

    def finite(self, function: Function, remedy: str = "It must be a finite number.") -> tb.Vector:
        values = np.broadcast_to(function(self.scope), self.count)
        self.require(np.isfinite(values), function.key, values, remedy)
        return values

    def require(self, holds: Mask, subject: str, values: tb.Vector, remedy: str) -> None:
        if not holds.all():
            line = int(holds.argmin())
            raise tb.InputError(f"{subject} is {values[line]:.6g}{self.describe(line)}. {remedy}")

    def describe(self, line: int) -> str:
        """Such as " for x = 1", or nothing if the law reads nothing."""
        parts = [
            f"{name} = {np.broadcast_to(values, self.count)[line]:.6g}"
            for name, values in self.scope.items()
        ]
        return " for " + ", ".join(parts) if parts else ""


def _distinct(scope: Scope, count: int) -> tuple[Indices, _Lines]:
    line = np.zeros(count, np.intp)
    first = np.zeros(1, np.intp)
    for values in scope.values():
        if np.ndim(values):
            _, rank = np.unique(values, return_inverse=True)
            _, first, line = np.unique(line * count + rank, return_index=True, return_inverse=True)
    return line, _Lines(restricted(scope, first), len(first))


def _listed(variable: Discrete, lines: _Lines) -> Atoms:
    values = np.array([lines.finite(function) for function in variable.values])
    probabilities = np.array([lines.finite(function) for function in variable.probabilities])
    for function, probability in zip(variable.probabilities, probabilities, strict=True):
        lines.require(probability >= 0, function.key, probability, "It must be nonnegative.")
    total = probabilities.sum(axis=0)
    is_one = np.abs(total - 1) <= _PROBABILITY_ROUNDING
    remedy = 'It must be 1; a third can be written "1/3".'
    lines.require(is_one, f"The sum of {variable.key}.probabilities", total, remedy)
    line = np.repeat(np.arange(lines.count), len(values))
    return Atoms(line, values.T.ravel(), probabilities.T.ravel())


@frozen(eq=False, slots=False)
class _DensityLines:
    """A density on each line."""

    variable: Density
    lines: _Lines

    def atoms(self, bins: int | None) -> Atoms:
        """Point masses that stand for it; they are not normalised."""
        lower, upper, is_point = self._interval
        cells, root_line, root = self._cells(lower, upper)
        resolved = resolve(self._checked, self._unchecked, cells, self.lines.count)
        cells = resolved.cells
        self._require_mass(cells, resolved.mass, resolved.is_unresolved)
        if bins is None:
            atoms = fine_atoms(self._checked, cells)
        else:
            opens_bin = np.diff(cells.line, prepend=-1) > 0
            # Complex numbers sort by their real parts first: here by line, then by position.
            after_root = (cells.line + 1j * cells.lower).searchsorted(root_line + 1j * root)
            opens_bin[after_root[after_root < len(opens_bin)]] = True
            atoms = binned_atoms(self._checked, resolved, opens_bin, bins)
        position = np.where(is_point[atoms.line], lower[atoms.line], atoms.position)
        return atoms._replace(position=position)

    @cached_property
    def _interval(self) -> tuple[tb.Vector, tb.Vector, Mask]:
        """The ends, and where they meet. There the variable is sure, and any density will do."""
        variable = self.variable
        remedy = "Give a finite end, beyond which the density has next to no mass."
        lower = self.lines.finite(variable.lower, remedy)
        upper = self.lines.finite(variable.upper, remedy)
        ends_move = bool(variable.lower.names | variable.upper.names)
        is_point = (lower == upper) & ends_move
        remedy = "It must be above `from`, or the density has no mass."
        self.lines.require((lower < upper) | is_point, variable.upper.key, upper, remedy)
        return lower, np.where(is_point, lower + 1 + np.abs(lower), upper), is_point

    def _cells(self, lower: tb.Vector, upper: tb.Vector) -> tuple[Cells, Indices, tb.Vector]:
        """Even cells, cut at every root; and the lines and places of roots at which it may jump."""
        count = self.lines.count
        samples = int(np.clip(_SAMPLES // count, *_SAMPLES_OF_A_LINE))
        line = np.repeat(np.arange(count), samples)
        position = np.linspace(lower, upper, samples, axis=1).ravel()
        switches = self.variable.switches
        try:
            found = find_crossings([LineSwitch(s, self._scope) for s in switches], line, position)
        except tb.InputError as error:
            raise tb.InputError(f"{self.variable.key} cannot be integrated. {error}") from None
        lines = np.concatenate([line, *[roots.line for roots in found]])
        positions = np.concatenate([position, *[roots.above for roots in found]])
        may_jump = np.repeat(
            [False, *[switch.jumps for switch in switches]],
            [len(line), *[len(roots.line) for roots in found]],
        )
        return Cells.between(lines, positions), lines[may_jump], positions[may_jump]

    def _scope(self, line: Indices, position: tb.Vector) -> Scope:
        return restricted(self.lines.scope, line) | {self.variable.name: position}

    def _unchecked(self, line: Indices, position: tb.Vector) -> tb.Vector:
        values = np.broadcast_to(self.variable.density(self._scope(line, position)), position.shape)
        _, _, is_point = self._interval
        return np.where(is_point[line], 1.0, values) if is_point.any() else values

    def _checked(self, line: Indices, position: tb.Vector) -> tb.Vector:
        values = self._unchecked(line, position)
        is_valid = (values >= 0) & (values < np.inf)
        if not is_valid.all():
            place = np.unravel_index(is_valid.argmin(), values.shape)
            raise tb.InputError(
                f"{self.variable.density.key} is {values[place]:.6g} at {self.variable.name} = "
                f"{position[place]:.6g}{self.lines.describe(line[place[-1]])}. A density must be "
                "finite and nonnegative."
            )
        return values

    def _require_mass(self, cells: Cells, mass: tb.Vector, is_unresolved: Mask) -> None:
        variable = self.variable
        count = self.lines.count
        total = np.bincount(cells.line, mass, count)
        if not total.all():
            line = int(total.argmin())
            lower, upper, _ = self._interval
            raise tb.InputError(
                f"{variable.density.key} has no mass from {lower[line]:.6g} to {upper[line]:.6g}"
                f"{self.lines.describe(line)}. Move `from` and `to` to where it is positive; for "
                "single points, give values and probabilities."
            )
        doubtful = np.where(is_unresolved, mass, 0.0) / total[cells.line]
        if not np.bincount(cells.line, doubtful).max() <= _UNRESOLVED_MASS:
            worst = int(doubtful.argmax())
            raise tb.InputError(
                f"{variable.density.key} cannot be integrated near {variable.name} = "
                f"{cells.lower[worst]:.6g}{self.lines.describe(cells.line[worst])}: its mass is "
                "infinite there, or too concentrated. Leave that place out, or substitute a "
                "variable whose density is bounded."
            )
