"""A scheme for diffusions: exponential fitting, after Il'in and Scharfetter and Gummel."""

import numpy as np
from attrs import frozen
from scipy.special import exprel

import tensorbell as tb
from tensorbell_hjb import Coefficients, Feature, GridScheme, Neighbour


@frozen(kw_only=True)
class ExponentialFitting(GridScheme):
    """Weights that are exact for 1, x and the exponential that the generator maps to 0.

    With constant coefficients and no discount, the values at the nodes are then exact, however
    thin a boundary layer is. The weights tend to central differences where diffusion dominates,
    and to upwind differences where drift does. The options are those of `GridScheme`.
    """

    # The formula is for an even grid, and has no mixed derivatives. Problems that need those, or
    # anything else that is not listed here, are refused.
    features = frozenset(
        {Feature.SEVERAL_VARIABLES, Feature.CONTROLS, Feature.STOPPING, Feature.HORIZON}
    )

    def weights(self, coefficients: Coefficients, /) -> list[Neighbour]:
        """The two neighbours along each variable, for all choices and nodes at once."""
        neighbours = []
        for axis, drift in enumerate(coefficients.drift):
            spacing, _ = coefficients.spacings[axis]
            diffusion = fitted_diffusion(coefficients.volatility[axis], drift, spacing)
            for step in (-1, 1):
                upwind = np.maximum(step * drift, 0) / spacing
                weight = upwind + diffusion / spacing**2
                neighbours.append(Neighbour(coefficients.offset(axis, step), weight))
        return neighbours


def fitted_diffusion(
    volatility: tb.Vector, drift: tb.Vector, spacing: tb.Vector | float
) -> tb.Vector:
    """The diffusion to add to upwind differences: `D P / (exp(P) - 1)`, at the Péclet number P."""
    diffusion = volatility**2 / 2
    with np.errstate(all="ignore"):  # the volatility may be 0
        peclet = np.abs(drift) * spacing / diffusion
        return np.where(diffusion > 0, diffusion / exprel(peclet), 0.0)
