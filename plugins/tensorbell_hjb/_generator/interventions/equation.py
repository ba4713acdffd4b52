"""The equation of a policy that intervenes at some nodes."""

from __future__ import annotations

import numpy as np
from attrs import evolve
from scipy import sparse
from scipy.sparse.linalg import spsolve

import tensorbell as tb
from tensorbell_hjb._generator.interventions.offers import Rows


def with_rows(equation: tb.Equation, rows: Rows, scale: tb.Vector) -> tb.Equation:
    """A grid's `equation` with some rows replaced, each multiplied by its node's `scale`.

    Weights at the band's offsets join the band, so that pushes along a line keep it tridiagonal.
    """
    if not len(rows.nodes):
        return equation
    tensor = equation.tensor
    assert isinstance(tensor, tb.Stencil | tb.WideStencil)
    continues = np.ones(tensor.size)
    continues[rows.nodes] = 0
    band = tensor if isinstance(tensor, tb.Stencil) else tensor.band
    band = tb.Stencil(band.offsets, band.weights * continues, band.slack * continues)

    weights = rows.shares * scale[rows.origins]
    is_far = np.ones(len(weights), np.bool_)
    for line, offset in zip(band.weights, band.offsets, strict=True):
        is_at_offset = rows.corners - rows.origins == offset
        np.add.at(line, rows.origins[is_at_offset], weights[is_at_offset])
        is_far &= ~is_at_offset
    stencil: tb.Stencil | tb.WideStencil = band
    if is_far.any() or isinstance(tensor, tb.WideStencil):
        places = (rows.origins[is_far], rows.corners[is_far])
        links = sparse.csr_array((weights[is_far], places), shape=band.shape)
        if isinstance(tensor, tb.WideStencil):
            links = sparse.csr_array(links + sparse.diags_array(continues) @ tensor.links)
        stencil = tb.WideStencil(band, links)

    source = equation.rhs.copy()
    source[rows.nodes] = scale[rows.nodes] * rows.reward
    powers = []
    for power in equation.lower_order:
        assert isinstance(power, tb.Power)
        powers.append(evolve(power, coefficient=power.coefficient * continues))
    return tb.Equation(stencil, source, tuple(powers))


def carried_back(rows: Rows, at_ends: tb.Vector) -> tb.Vector:
    """What each node's chain of interventions pays, plus the mean of `at_ends` where it ends."""
    size = len(at_ends)
    graph = rows.graph(size)
    diagonal = np.ones(size)
    diagonal[rows.nodes] = graph.sum(axis=1)[rows.nodes]
    source = at_ends.copy()
    source[rows.nodes] = rows.reward
    carried = spsolve(sparse.csc_array(sparse.diags_array(diagonal) - graph), source)
    source[rows.nodes] = carried[rows.nodes]  # the others stay exact
    return source
