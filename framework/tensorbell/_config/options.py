"""Options are attrs fields. Their annotations decide what a file or a caller may give."""

from __future__ import annotations

import functools
import math
import operator
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs

from tensorbell._base.errors import InputError, nearest, shortened, suggest
from tensorbell._config.forms import Field, Form, Forms, fields_of
from tensorbell._config.formula import Formula

T = TypeVar("T")

_QUOTED_WIDTH = 60  # characters of a wrong value that a message repeats


def option(
    default: T,
    help: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    added: bool = False,
    former_default: object = attrs.NOTHING,
) -> T:
    """Declare an option: an attrs field that a problem file can set.

    Parameters
    ----------
    default : object
        The default value, or an `attrs.Factory`.
    help : str
        One sentence, which `tensorbell plugins` prints.
    least, above, most : float, optional
        The range of a number: at least, strictly above, at most.
    added : bool, default False
        Marks an option that earlier releases of a model did not have. While it has its default, a
        sweep's fingerprint leaves it out, so that stored sweeps still resume.
    former_default : object, optional
        The default in earlier releases, if the new one states the same problem in another way.
        While the option has its default, a sweep's fingerprint takes this value in its place.

    Returns
    -------
    object
        The field, typed as its value.

    Examples
    --------
    >>> import attrs
    >>> import tensorbell as tb
    >>> @attrs.frozen
    ... class Queue(tb.Options):
    ...     places: int = tb.option(10, "How many customers can wait.", least=1)
    ...     servers: int = tb.option(1, "How many are served at once.", least=1, added=True)
    >>> Queue(places=3.0)
    Queue(places=3, servers=1)
    >>> Queue(places=0)
    Traceback (most recent call last):
    tensorbell._base.errors.InputError: places is 0. It must be at least 1.
    """
    if added:
        former_default = None  # a table has no key for None
    metadata = {
        "help": help,
        "least": least,
        "above": above,
        "most": most,
        "former_default": former_default,
    }
    return attrs.field(default=default, metadata=metadata)


class Options:
    """A base for attrs classes whose fields are checked when Python code creates them, too.

    Tables, lists and strings become the annotated classes, tuples and paths, as in a file.
    """

    __slots__ = ()

    def __attrs_post_init__(self) -> None:
        for key, field in fields_of(type(self)).items():
            given = getattr(self, field.name)
            if given is field.default:
                continue
            if field.limits or type(given) not in field.forms.plain:
                object.__setattr__(self, field.name, _PLAIN.field(field, given, key))


@attrs.frozen
class Reader:
    """Builds objects from tables. Paths start at `folder`; numbers may use `parameters`."""

    folder: Path | None = None
    parameters: Mapping[str, float] = attrs.field(factory=dict)
    files: Mapping[str, Path] = attrs.field(factory=dict)  # copies that stand in for some paths

    def build(self, cls: Callable[..., T], table: Mapping[str, object], key: str) -> T:
        """An instance of `cls` with the options in `table`, which stands under `key`."""
        known = fields_of(cls)
        arguments = {}
        for name, given in table.items():
            field = known.get(name.removesuffix("_"))
            if field is None:
                hint = suggest(name, known) if known else "It takes no options."
                raise InputError(f"Unknown key {key}.{name}. {hint}")
            arguments[field.argument] = self.field(field, given, f"{key}.{name}")
        for name, field in known.items():
            if field.default is attrs.NOTHING and field.argument not in arguments:
                raise InputError(f"{key}.{name} is missing. Give {field.forms}.")
        try:
            return cls(**arguments)
        except InputError:
            raise
        except (TypeError, ValueError) as error:  # from the component's own attrs validators
            raise InputError(f"{key}: {error.args[0] if error.args else error}") from error

    def field(self, field: Field, given: object, key: str) -> object:
        """`given`, converted for an option and checked against its range."""
        value = self.convert(field.forms, given, key)
        for name, limit in field.limits.items():
            words, holds = _LIMITS[name]
            numbers = value.values() if isinstance(value, dict) else [value]
            for number in numbers:
                if isinstance(number, (int, float)) and not holds(number, limit):
                    raise InputError(f"{key} is {given!r}. It must be {words} {limit:g}.")
        return value

    def convert(self, forms: Forms, given: object, key: str) -> object:
        """`given` in the first of the forms that suits it."""
        if type(given) in forms.plain:
            return given
        if forms.alternatives[0].origin is float and (type(given) is float or type(given) is int):
            is_coefficient = any(form.origin is Callable for form in forms.alternatives)
            if is_coefficient and given in (-math.inf, math.inf):
                return given  # as its formula or function could be
            return _finite(given, key)
        for form in forms.alternatives:
            if form.suits(given) and not (form.origin is Path and self._is_number(forms, given)):
                return self._cast(form, given, key)
        names = [str(name) for form in forms.alternatives for name in form.names]
        if isinstance(given, str) and forms.is_numeric and not names:
            try:
                number = float(Formula.parse(given, key).evaluate(self.parameters))
            except InputError as error:
                raise InputError(f"{key} must be {forms}. {error}") from None
            return self.convert(forms, number, key)
        hint = _hint(forms, names, given)
        raise InputError(f"{key} is {_brief(given)}. It must be {forms}.{hint}")

    def _is_number(self, forms: Forms, given: object) -> bool:
        """Whether text that names no file is a formula of the parameters, where one may stand."""
        if not (forms.is_numeric and isinstance(given, str)):
            return False
        try:
            is_formula = Formula.parse(given).names <= self.parameters.keys()
        except InputError:
            return False
        if not is_formula or given in self.files:
            return False
        return not Path(self.folder or "", given).exists()

    def _cast(self, form: Form, given: Any, key: str) -> object:
        origin = form.origin
        items = form.items
        if origin is float:
            return _finite(given, key)
        if items and origin is Sequence:
            return tuple([self.convert(items, v, f"{key}[{k}]") for k, v in enumerate(given)])
        if items:
            return {str(k): self.convert(items, v, f"{key}.{k}") for k, v in given.items()}
        if origin is Path:
            path = self.files.get(str(given)) or Path(os.path.expanduser(given))  # noqa: PTH111
            return path if self.folder is None else self.folder / path
        if isinstance(origin, type) and form.builds(given):
            return self.build(origin, given, key)
        if origin is int:
            return int(given)
        return given


_PLAIN = Reader()
_LIMITS: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "least": ("at least", operator.ge),
    "above": ("above", operator.gt),
    "most": ("at most", operator.le),
}


def table_of(value: object, *, as_first_released: bool = False) -> object:
    """The inverse of `Reader.convert`. Raises TypeError for what a file cannot hold.

    With `as_first_released`, options that have their defaults are written as the first release of
    their class wrote them; see `option`.
    """
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path):
        return str(value.absolute())
    convert = functools.partial(table_of, as_first_released=as_first_released)
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [convert(item) for item in value]
    if not attrs.has(type(value)):
        raise TypeError(f"{type(value).__name__} has no form in a problem file")
    table = {}
    for key, field in fields_of(type(value)).items():
        item = getattr(value, field.name)
        has_former_default = as_first_released and field.former_default is not attrs.NOTHING
        if has_former_default and table_of(item) == table_of(field.default_for(value)):
            item = field.former_default
        if item is not None:
            table[key] = convert(item)
    return table


def require_other_file(path: Path, component: object) -> None:
    """Refuse to write over a file that a component reads."""
    if not path.exists():
        return
    for read in _paths_of(component):
        if read.exists() and read.samefile(path):
            raise InputError(f"Cannot write {path}: the problem reads it. Choose another name.")


def _paths_of(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths_of(item)
    else:
        for field in fields_of(type(value)).values():
            yield from _paths_of(getattr(value, field.name))


def _hint(forms: Forms, names: list[str], given: object) -> str:
    """What may have been meant by a value that suits none of the forms, or their `names`."""
    if fields_of(type(given)) and forms.classes:
        return f" In Python, give a {' or '.join(forms.classes)}."
    if isinstance(given, str):
        near = nearest(given, names)
        if near:
            return f" Did you mean {near!r}?"
    return ""


def _finite(number: float, key: str) -> float:
    if not abs(number) <= sys.float_info.max:
        raise InputError(f"{key} is {_brief(number)}. It must be a finite number.")
    return float(number)


def _brief(given: object) -> str:
    if isinstance(given, tuple):
        given = list(given)  # as a file would write it
    return shortened(repr(given), _QUOTED_WIDTH)
