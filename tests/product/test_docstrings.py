"""Whatever is public is documented, and every example in a docstring runs."""

import doctest
import functools
import importlib
import inspect
import re

import pytest

from oracles import ROOT

PUBLIC_MODULES = sorted(page.stem for page in (ROOT / "docs/api").glob("*.md"))
SOURCES = {
    ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in (ROOT / "framework", ROOT / "plugins")
    for path in sorted(folder.rglob("*.py"))
}
WITH_EXAMPLES = [name for name, path in SOURCES.items() if ">>> " in path.read_text("utf-8")]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for number, test in enumerate(doctest.DocTestFinder().find(importlib.import_module(name))):
        folder = tmp_path / str(number)
        folder.mkdir()
        monkeypatch.chdir(folder)
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
    written = re.findall(r"^ *>>> ", SOURCES[name].read_text("utf-8"), re.MULTILINE)
    assert runner.tries == len(written), "doctest did not find every example"


def test_every_package_is_in_the_reference():
    assert {name.partition(".")[0] for name in SOURCES} <= set(PUBLIC_MODULES)


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_whatever_is_public_is_documented(name):
    module = importlib.import_module(name)
    found = [gap for key in module.__all__ for gap in gaps(key, getattr(module, key))]
    assert not found, "\n".join(found)


def test_gaps_are_found():
    class Sloppy:
        def __init__(self, size): ...

        @property
        def silent(self): ...

        def partial(self, a, b, *rest):
            """Do it to b.

            Parameters
            ----------
            a, *rest : int
                Not b.
            """

    Sloppy.__module__ = "tensorbell.example"
    assert list(gaps("Sloppy", Sloppy)) == [
        "Sloppy has no docstring",
        "Sloppy.silent has no docstring",
        "Sloppy.partial does not document b",
    ]


def gaps(name, thing):
    """What the documentation of a public name lacks. Constants and type aliases have none."""
    if not is_ours(thing):
        return
    if inspect.isclass(thing):
        if not vars(thing).get("__doc__"):
            yield f"{name} has no docstring"
        for member, functions in public_members(thing).items():
            yield from function_gaps(f"{name}.{member}", functions)
    elif inspect.isfunction(inspect.unwrap(thing)):
        yield from function_gaps(name, [thing])


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("tensorbell")


def public_members(cls):
    """The definitions of each method or property, from the class's own to those it overrides."""
    members = {}
    for owner in filter(is_ours, cls.__mro__):
        for name, member in vars(owner).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, functools.cached_property):
                member = member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if inspect.isfunction(member) and not name.startswith("_"):
                members.setdefault(name, []).append(member)
    return members


def function_gaps(name, definitions):
    """An override may leave its documentation to the method that it overrides."""
    text = "\n\n".join(inspect.cleandoc(function.__doc__ or "") for function in definitions)
    if not text.strip():
        yield f"{name} has no docstring"
        return
    known = {"self", "cls", *documented_parameters(text)}
    missing = [key for key in inspect.signature(definitions[0]).parameters if key not in known]
    if missing:
        yield f"{name} does not document {', '.join(missing)}"


def documented_parameters(text):
    for section in re.findall(r"Parameters\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.M | re.S):
        for names in re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?$", section, re.MULTILINE):
            yield from re.findall(r"\w+", names)
