"""The extreme eigenvalue of one tensor, its nonnegative eigenvector, and whether that is unique.

A weakly irreducible tensor has one such vector, which is positive. In any other, call a block
*basic* if it has the eigenvalue, and *distinguished* if its closure holds no other basic block
whole. The vector of a distinguished block extends to an eigenvector that is positive on that
closure and 0 elsewhere, and every nonnegative eigenvector starts from such blocks. Above order 2
it may also extend further, to the block's *basin*: a row `y² + x y = 4 y²` holds both at y = 0 and
at y = x / 3. So the vector is unique if one block is distinguished, and its basin is its closure.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.graph import components, graph_of, walks
from tensorbell._algebra.m_tensors.spectrum import Eigenvalue, Spectrum
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._analysis.diagnosis.evidence import null_vector
from tensorbell._analysis.diagnosis.irreducible import Closures, drawing_graph
from tensorbell._analysis.diagnosis.subjects import Subject
from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import SolveError
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry

_MAX_CLOSURES = 200  # each takes a pass over the entries
_RTOL = 1e-8  # of a row's residual, beside the size of its terms
_NEGLIGIBLE = 1e-20  # a residual this small beside the largest terms is that of a vanishing tail


class Eigenvector(NamedTuple):
    """None stands for not found, or undecided."""

    vector: Vector | None = None
    is_unique: bool | None = None


@frozen(eq=False, slots=False)
class Eigenproblem:
    """A nonnegative tensor is treated as the Z-tensor that is its negative."""

    _subject: Subject
    _registry: Registry

    @cached_property
    def min_eigenvalue(self) -> Eigenvalue | None:
        return None if self._of_z_tensor is None else self._of_z_tensor.least

    @cached_property
    def spectral_radius(self) -> Eigenvalue | None:
        if self._of_negative is None:
            return None
        least = self._of_negative.least
        return evolve(least, lower=0.0 - least.upper, upper=0.0 - least.lower)

    @cached_property
    def eigenvector(self) -> Eigenvector:
        spectrum = self._of_negative or self._of_z_tensor
        if spectrum is None or not spectrum.least.is_tight:
            return Eigenvector()
        if len(spectrum.least.rows) == self._subject.size:  # the bounds are this vector's ratios
            return Eigenvector(spectrum.vectors, True)
        tensor = self._subject.signed(-1 if self._of_negative else 1)
        return _from_blocks(tensor, spectrum, self._registry)

    @cached_property
    def _of_z_tensor(self) -> Spectrum | None:
        return self._spectrum(1) if self._subject.is_z_tensor else None

    @cached_property
    def _of_negative(self) -> Spectrum | None:
        return self._spectrum(-1) if self._subject.is_nonnegative else None

    def _spectrum(self, sign: int) -> Spectrum | None:
        if self._subject.has_choices:
            return None
        return self._subject.spectrum(sign, LinearSystems(self._registry.linear_solvers))


def _from_blocks(tensor: SparseTensor, spectrum: Spectrum, registry: Registry) -> Eigenvector:
    """Extend the vector of the first distinguished block, and look for a second one."""
    _, coupling = tensor.split()
    blocks = spectrum.blocks
    candidates = _candidates(coupling, spectrum)
    closures = Closures(coupling)
    distinguished: list[tuple[Mask, Mask]] = []
    for label in candidates[:_MAX_CLOSURES]:
        block = blocks == label
        closure = closures.of(block)
        if _holds_one_basic_block(closure, spectrum):
            distinguished.append((block, closure))
        if len(distinguished) > 1:
            break
    if not distinguished:
        return Eigenvector()

    block, support = distinguished[0]
    is_unique = True if len(candidates) <= _MAX_CLOSURES else None
    basin = _basin(coupling, block)
    if (basin != support).any():
        is_unique = None
        if _holds_one_basic_block(basin, spectrum):
            is_unique = False
            support = basin
    if len(distinguished) > 1:
        is_unique = False
    return Eigenvector(_extended(tensor, spectrum, block, support, registry), is_unique)


def _holds_one_basic_block(states: Mask, spectrum: Spectrum) -> bool:
    is_inside = np.bincount(spectrum.blocks[~states], minlength=len(spectrum.is_basic)) == 0
    return bool(np.count_nonzero(is_inside & spectrum.is_basic) == 1)


def _basin(coupling: SparseTensor, block: Mask) -> Mask:
    """The largest set of states that have walks to the block along entries within that set."""
    while True:
        basin = walks(graph_of(coupling), block) >= 0
        is_inside = np.asarray(basin[coupling.indices].all(axis=0))
        if is_inside.all():
            return basin
        coupling = coupling.select(is_inside)


def _candidates(coupling: SparseTensor, spectrum: Spectrum) -> Indices:
    """The basic blocks in the order of their rows, less those that plainly draw in another.

    For a matrix, all that remain are distinguished.
    """
    blocks = spectrum.blocks
    drawing = drawing_graph(coupling)
    _, representatives = np.unique(components(drawing), return_index=True)
    # Any state of such a block draws in all of it.
    is_whole = spectrum.is_basic & (np.bincount(blocks[representatives]) == 1)
    draws, drawn = drawing.nonzero()
    is_entrance = np.zeros(coupling.size, np.bool_)
    enters_whole = is_whole[blocks[drawn]] & (blocks[draws] != blocks[drawn])
    is_entrance[draws[enters_whole]] = True
    is_candidate = spectrum.is_basic.copy()
    is_candidate[blocks[walks(drawing, is_entrance) >= 0]] = False
    _, first_rows = np.unique(blocks, return_index=True)
    return blocks[np.sort(first_rows[is_candidate])]


def _extended(
    tensor: SparseTensor, spectrum: Spectrum, block: Mask, support: Mask, registry: Registry
) -> Vector | None:
    """The block's own vector, with the rest of its support solved for. None if that fails."""
    own = np.tile(np.arange(tensor.size), (tensor.order, 1))
    shifted = SparseTensor.from_entries(
        np.hstack([tensor.indices, own]),
        np.append(tensor.values, np.full(tensor.size, -spectrum.least.value)),
        tensor.size,
    )
    vector = np.where(block, spectrum.vectors, 0.0)
    if (support != block).any():
        held = np.flatnonzero(block[support])
        part = shifted.restrict(support).merged()
        try:
            vector[support] = null_vector(part, held, vector[block], registry)
        except SolveError:
            return None
    vector /= vector.max()
    terms = evolve(shifted, values=np.abs(shifted.values)).apply(vector)
    allowed = _RTOL * terms + _NEGLIGIBLE * terms.max()
    return vector if (np.abs(shifted.apply(vector)) <= allowed).all() else None
