import math
from decimal import Decimal

import numpy as np
import pytest

from tensorbell._base.digits import supported_digits


@pytest.mark.parametrize(
    ("value", "enclosure", "text"),
    [
        (29.0, (29 - 1e-12, 29 + 1e-12), "29"),
        (1 / 3, (0.33331, 0.33334), "0.3333"),
        (1234.5, (1210, 1240), "1.2e+03"),
        (5.7607e-25, (5.7606e-25, 5.7608e-25), "5.761e-25"),
        (0.0, (-5e-324, 5e-324), "0"),
        (1e-9, (-2e-4, 2e-4), "0.000"),
        (0.0, (-3, 3), "-3 to 3"),
        (1.5, (1.44, 1.56), "1.4 to 1.6"),
        (1 / 3, None, "0.3333333333"),
        (-math.inf, (-math.inf, -1e308), "-inf"),
    ],
)
def test_examples(value, enclosure, text):
    assert supported_digits(value, enclosure) == text


def test_both_bounds_round_to_what_is_printed():
    random = np.random.default_rng(0)
    for _ in range(500):
        value = random.normal() * 10 ** random.uniform(-30, 30)
        error = abs(value) * 10 ** random.uniform(-15, -3)
        printed = Decimal(supported_digits(value, (value - error, value + error)))
        half_unit = Decimal("0.5").scaleb(printed.as_tuple().exponent)
        assert abs(Decimal(value) - printed) + Decimal(error) <= half_unit
