"""Holding a subclass of `GridScheme` to what it declares: its features, and its efforts."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

import tensorbell as tb
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.features import Feature, required_features
from tensorbell_hjb._model.parsing import ParsedModel

_ALL_FEATURES = frozenset(Feature)


def require_features(scheme: str, features: Set[Feature], model: ParsedModel, grid: Grid) -> None:
    """Refuse a problem that needs more than the `features` of the scheme of that name."""
    if features == _ALL_FEATURES:
        return
    needed = required_features(model)
    if not all(grid.is_even):
        needed.append(Feature.UNEVEN_GRID)
    missing = [feature for feature in needed if feature not in features]
    if not missing:
        return
    if not all(isinstance(feature, Feature) for feature in features):
        raise tb.PluginError(f"{scheme}.features must be a set of tensorbell_hjb.Feature.")
    listed = " or ".join(f"{feature.value} ({feature})" for feature in missing)
    raise tb.InputError(
        f"The scheme {scheme} does not support {listed}, which this problem needs. "
        'Use a scheme that does, such as discretization.name = "od".'
    )


def checked_efforts(scheme: str, given: object, sense: tb.Sense) -> tb.Vector:
    """The efforts that the scheme of that name has `given`, if they can serve as a control."""
    if sense == "min":
        raise tb.InputError(
            'Effort is maximised while sense = "min" minimises the controls. That is a game, '
            f"which {scheme} cannot solve with effort as a control. "
            'Use discretization.name = "od".'
        )
    efforts = np.asarray(given)
    is_list = efforts.dtype.kind in "fiu" and efforts.ndim == 1 and efforts.size > 0
    if not (is_list and np.isfinite(efforts).all() and efforts.min() >= 0):
        raise tb.PluginError(
            f"{scheme}.effort_values must return None, or an array with one axis "
            "of finite, nonnegative numbers."
        )
    return efforts.astype(np.float64, copy=False)
