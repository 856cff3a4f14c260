"""Lazy imports of a package's public names, because numba and onnxruntime load slowly."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def lazy_names(
    package: str, names_by_module: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return a `__getattr__` and a `__dir__` for a package that imports its names on first use.

    The keys of `names_by_module` are module names relative to the package.
    """
    modules = {name: module for module, names in names_by_module.items() for name in names}

    def attribute(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return attribute, lambda: list(sys.modules[package].__all__)
