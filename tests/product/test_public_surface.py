"""Released names keep working. To add new ones to the list, run this file."""

import importlib
import inspect
import re
from pathlib import Path

import attrs
import click

import tensorbell as tb
from tensorbell._cli.main import tensorbell
from tensorbell._config.forms import fields_of
from tensorbell._config.operations import FUNCTIONS
from tensorbell._protocols import Settings
from tensorbell._run.tables import TABLES
from tensorbell_hjb._model.boundary import _ENDS, _KINDS

LIST = Path(__file__).with_name("public_surface.txt")
MODULES = ["tensorbell", "tensorbell.testing", "tensorbell.toolkit", "tensorbell.commands"]
MODULES += [
    f"tensorbell_{name}" for name in ("hjb", "mdp", "numba", "pivots", "solvers", "tensors")
]


def members():
    """Each public name with its object, and each public attribute of our classes."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield (path := f"{module.__name__}.{name}"), (member := getattr(module, name))
            if inspect.isclass(member) and member.__module__.startswith("tensorbell"):
                fields = attrs.fields_dict(member) if attrs.has(member) else {}
                ours = [
                    vars(base)
                    for base in member.__mro__
                    if base.__module__.startswith("tensorbell")
                ]
                for attribute in set(fields).union(*ours):
                    if attribute[0] != "_":
                        yield f"{path}.{attribute}", getattr(member, attribute, None)


def parameters(member):
    is_ours = getattr(member, "__module__", "").startswith("tensorbell")
    is_constructed = attrs.has(member) or member is tb.Engine or member is tb.NoSolutionError
    if not (is_ours and callable(member) and (inspect.isroutine(member) or is_constructed)):
        return []
    return [p for p in inspect.signature(member).parameters.values() if p.name != "self"]


def keys(prefix, cls):
    for key, field in fields_of(cls).items():
        yield f"{prefix}.{key}"
        yield from inner_keys(f"{prefix}.{key}", field.forms)


def inner_keys(prefix, forms):
    for form in forms.alternatives if forms else ():
        yield from (f"{prefix} = {name}" for name in form.names)
        yield from inner_keys(prefix, form.items)
        yield from keys(prefix, form.origin)


def surface():
    for path, member in members():
        yield path
        for place, parameter in enumerate(parameters(member)):
            is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
            argument = f"{path}({f'{place}: ' * is_positional}{parameter.name}"
            yield f"{argument}{'' if parameter.default is parameter.empty else '=...'})"
    for name, shelf in vars(tb.Registry()).items():
        if name[0] != "_":
            yield f"tensorbell.Registry.{name}"
            methods = [method for method in ("add", "get", "names") if hasattr(shelf, method)]
            yield from (f"tensorbell.Registry.{name}.{method}" for method in methods)
    context = click.Context(tensorbell)
    for name in tensorbell.list_commands(context):
        yield from (
            f"$ {name} {option.opts[0]}" for option in tensorbell.get_command(context, name).params
        )
    yield from (f"[{table}]" for table in TABLES)
    yield from (f"formula: {name}" for name in FUNCTIONS)
    yield from (f"[model diffusion].boundary.{key}" for key in (*_ENDS, *_KINDS))
    yield from keys("[engine]", Settings)
    for shelf in tb.Registry.installed().shelves():
        for name in shelf.names():
            yield f"[{shelf.kind} {name}]"
            yield from keys(
                f"[{shelf.kind} {name}]", shelf.get(name) if shelf.kind != "example" else None
            )


def test_nothing_public_disappears():
    today = set(surface())
    # An argument that was required may have gained a default.
    today |= {line.replace("=...)", ")") for line in today}
    assert set(LIST.read_text("utf-8").splitlines()) - today == set()


def test_whatever_is_public_is_listed():
    assert set(surface()) - set(LIST.read_text("utf-8").splitlines()) == set()


def test_no_public_signature_says_any():
    for path, member in members():
        function = member.fget if isinstance(member, property) else member
        written = [a for a in getattr(function, "__annotations__", {}).items() if a[0][0] != "_"]
        # NumPy's own aliases spell their shapes with Any.
        texts = [re.sub(r"numpy\..*", "", str(hint)) for _, hint in written]
        assert not any(re.search(r"\bAny\b", text) for text in texts), path


if __name__ == "__main__":
    known = LIST.read_text("utf-8").splitlines() if LIST.exists() else []
    LIST.write_text("\n".join(sorted({*known, *surface()})) + "\n", "utf-8")
