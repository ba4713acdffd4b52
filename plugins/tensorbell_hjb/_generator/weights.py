"""Asking a scheme for its weights, and holding it to its contract."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import least
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Neighbour, Offset, Weights

_STEPS = frozenset({-1, 0, 1})
_INTEGERS = (int, np.integer)
_UPWIND_MARK = "_is_upwind_without_volatility"
_Method = TypeVar("_Method")


class SpatialDiscretization(Protocol):
    """The part of a grid scheme that approximates the generator."""

    def weights(self, coefficients: Coefficients, /) -> Iterable[Neighbour | Links]:
        """Each neighbour of a node, with its weight."""


class Checked(NamedTuple):
    """A scheme's answer: the weight for each offset, and any links."""

    weights: Weights
    links: list[Links]


def upwind_without_volatility(weights: _Method) -> _Method:
    """Mark a `weights` method that takes upwind differences along a variable with no volatility."""
    setattr(weights, _UPWIND_MARK, True)
    return weights


def is_upwind_without_volatility(scheme: SpatialDiscretization) -> bool:
    """Whether the scheme is known to do so. One that overrides `weights` is not."""
    return hasattr(scheme.weights, _UPWIND_MARK)


class _ContractError(Exception):
    """What is wrong with a scheme's answer, worded to follow the name of the method."""


def checked_weights(scheme: SpatialDiscretization, coefficients: Coefficients) -> Checked:
    """The scheme's weights and links, or a `PluginError` that says what is wrong."""
    try:
        return _collect(scheme.weights(coefficients), coefficients)
    except (tb.TensorbellError, MemoryError):
        raise
    except _ContractError as error:
        raise tb.PluginError(f"{type(scheme).__name__}.weights {error}") from None
    except Exception as error:
        raise tb.PluginError(
            f"{type(scheme).__name__}.weights failed with {type(error).__name__}: {error}"
        ) from error


def _collect(neighbours: object, coefficients: Coefficients) -> Checked:
    if not isinstance(neighbours, Iterable):
        raise _ContractError(f"returned {type(neighbours).__name__}. Return a list of Neighbour.")
    weights: Weights = {}
    links = []
    for neighbour in neighbours:
        if isinstance(neighbour, Links):
            _check_links(neighbour, coefficients)
            links.append(neighbour)
            continue
        if not isinstance(neighbour, Neighbour):
            raise _ContractError(
                f"returned a {type(neighbours).__name__} of {type(neighbour).__name__}. "
                "Return a list of Neighbour."
            )
        offset = neighbour.offset
        _check_offset(offset, len(coefficients.variables))
        weight = _as_array(neighbour.weight, offset, coefficients.shape)
        weight = _monotone(weight, offset, coefficients)
        if offset in weights:
            weight = weights[offset] + weight
        weights[offset] = weight
    if not weights:
        raise _ContractError("returned no neighbours. Return them even where they weigh 0.")
    return Checked(weights, links)


def _check_links(links: Links, coefficients: Coefficients) -> None:
    places = links.places
    offsets = links.offsets
    weights = links.weights
    count = np.size(weights)
    shapes = [(count,), (len(coefficients.variables), count), (count,)]
    for array, shape, kind in zip((places, offsets, weights), shapes, "iif", strict=True):
        if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype.kind != kind:
            raise _ContractError(
                "returned Links of the wrong form. Give arrays: places of int and weights of float "
                "with an entry for each link, and offsets of int with a row for each variable."
            )
    if not ((places >= 0) & (places < math.prod(coefficients.shape))).all():
        raise _ContractError(f"returned Links with places outside the shape {coefficients.shape}.")
    is_wrong = ~(np.isfinite(weights) & (weights >= 0))
    for axis, steps in enumerate(offsets):
        room = np.broadcast_to(coefficients.room(axis), coefficients.shape).ravel()
        is_wrong |= np.abs(steps) > room[places]
    if is_wrong.any():
        link = is_wrong.argmax()
        place = tuple(map(int, np.unravel_index(places[link], coefficients.shape)))
        raise _ContractError(
            f"returned a link of weight {weights[link]:.6g} and offset "
            f"{tuple(offsets[:, link].tolist())} at {coefficients.describe(place)}. Weights must "
            "be finite and nonnegative, and steps no longer than Coefficients.room."
        )


def _check_offset(offset: object, variables: int) -> None:
    if isinstance(offset, tuple) and len(offset) == variables:
        are_integers = all(isinstance(step, _INTEGERS) for step in offset)
        if are_integers and _STEPS.issuperset(offset) and any(offset):
            return
    raise _ContractError(
        f"returned the offset {offset!r}. It must be a tuple of {variables} int, one for each "
        "variable: -1, 0 or 1, and not all 0."
    )


def _as_array(weight: object, offset: Offset, shape: tuple[int, ...]) -> tb.Vector:
    """A weight as doubles, with no axes or with those of `shape`."""
    array = np.asarray(weight)
    if array.dtype.kind not in "fiu":
        raise _ContractError(
            f"returned a weight of type {type(weight).__name__} ({array.dtype}) for the offset "
            f"{offset}. It must be a real number, or an array of them."
        )
    if array.ndim and not _fits(array.shape, shape):
        raise _ContractError(
            f"returned a weight of shape {array.shape} for the offset {offset}. It must be a "
            f"number, or have the shape {shape}, with 1 for any axis along which it is constant."
        )
    # Compiled kernels take writable arrays, and a weight may be one of the read-only coefficients.
    return array.astype(np.float64, copy=not array.flags.writeable)


def _fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    if len(given) != len(shape):
        return False
    return all(length in (1, full) for length, full in zip(given, shape, strict=True))


def _monotone(weight: tb.Vector, offset: Offset, coefficients: Coefficients) -> tb.Vector:
    """The weight, which must be finite and nonnegative but at Dirichlet nodes; there 0 will do."""
    if least(weight) >= 0 and weight.item(weight.argmax()) < math.inf:
        return weight
    is_valid = np.isfinite(weight) & (weight >= 0)
    place = coefficients.find(~is_valid)
    if place is not None:
        raise _ContractError(
            f"returned the weight {coefficients.pick(weight, place):.6g} for the offset {offset} "
            f"at {coefficients.describe(place)}. Weights must be finite and nonnegative, or the "
            "scheme is not monotone."
        )
    return np.where(is_valid, weight, 0.0)
