"""Errors that name the plugin and the method at fault."""

from typing import NoReturn

import numpy as np
from attrs import frozen

from tensorbell._base.errors import PluginError, TensorbellError
from tensorbell._plugins.registry import Registry

# What a slip in a program raises. Any other exception may be its author's way to end the run.
_MISTAKES = (
    ArithmeticError,
    AttributeError,
    LookupError,
    NameError,
    RuntimeError,
    TypeError,
    ValueError,
)


@frozen
class Culprit:
    """A method of a component. `role` is the component's kind in words, such as "pivot rule"."""

    registry: Registry
    role: str
    component: object
    method: str

    def describe(self, fault: str, remedy: str = "") -> str:
        """The sentences that say what the method did, and where it comes from."""
        name = type(self.component).__name__
        return f"The {self.role} {name} {fault}. {self._whereabouts()} {remedy}".rstrip()

    def error(self, fault: str, remedy: str = "") -> PluginError:
        """The error for a result that the protocol does not allow."""
        return PluginError(self.describe(fault, remedy))

    def returned(self, result: object, expected: str) -> PluginError:
        """The error for a result of the wrong type or shape."""
        return self.error(f"returned {summarise(result)}", f"It must return {expected}.")

    def reraise(self, error: Exception) -> NoReturn:
        """Pass on what the method raised: a mistake as a `PluginError`, anything else as it is."""
        is_standard = type(error).__module__.partition(".")[0] in ("builtins", "numpy")
        if is_standard and isinstance(error, _MISTAKES):
            raise self.error(f"raised {type(error).__name__}: {str(error).rstrip('.')}") from error
        if not isinstance(error, TensorbellError):
            error.add_note(self._whereabouts())
        raise error

    def _whereabouts(self) -> str:
        cls = type(self.component)
        method = f"{cls.__module__}.{cls.__qualname__}.{self.method}"
        for section in self.registry.shelves():
            name = section.name_of(cls)
            if name is not None:
                origins = " and ".join(map(str, section.origins(name)))
                return f"See the method {method}, of the {section.kind} {name!r} from {origins}."
        return f"See the method {method}."


def summarise(result: object) -> str:
    """What a result is, in a few words."""
    if isinstance(result, np.ndarray):
        return f"an array of shape {result.shape} and dtype {result.dtype}"
    if result is None:
        return "None"
    return f"an object of type {type(result).__name__}"
