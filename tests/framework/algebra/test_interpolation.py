"""Interpolation of fourth order, against polynomials and closed forms."""

import numpy as np
import pytest

from tensorbell.toolkit import interpolate_at, interpolate_onto

UNEVEN = np.array([0, 0.1, 0.25, 0.3, 0.55, 0.7, 1])


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_cubic_and_its_derivatives_are_exact(order):
    cubic = np.polynomial.Polynomial([1, -2, 3, 5])
    places = np.linspace(0, 1, 21)
    found = interpolate_onto(cubic(UNEVEN), [UNEVEN], [places], [order])
    assert found == pytest.approx(cubic.deriv(order)(places))


def test_a_mixed_derivative_keeps_the_axis_of_regimes():
    short = np.array([0.0, 1, 3])
    values = np.multiply.outer(np.outer(UNEVEN**3, short**2), [1, 2])
    found = interpolate_at(values, [UNEVEN, short], [0.4, 2], [1, 1])
    assert found == pytest.approx([1.92, 3.84])


def test_a_kink_on_a_node_does_not_spread():
    places = np.linspace(0, 1, 41)
    found = interpolate_onto(abs(UNEVEN - 0.3), [UNEVEN], [places])
    assert found == pytest.approx(abs(places - 0.3), abs=1e-12)
