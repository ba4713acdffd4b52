"""Tells mkdocstrings which names a package exports, which lazy loading hides from it."""

import importlib

import griffe


class LazyExports(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        pkg.exports = list(importlib.import_module(pkg.name).__all__)
