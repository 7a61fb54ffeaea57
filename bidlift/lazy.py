"""A package's names, imported on first use, so that nobody waits for a library that they do not need.

The names are listed once, in the package's ``__init__.pyi``, which type checkers and editors read too.
Each is one line there: ``from MODULE import NAME as NAME``. The idea is Scientific Python's SPEC 1, whose
own loader takes only relative imports.
"""

import ast
import sys
from collections.abc import Callable
from importlib import import_module


def _load(module: str, name: str) -> object:
    return getattr(import_module(module), name)


def lazy_exports(
    package: str, load: Callable[[str, str], object] = _load
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """The package's ``__getattr__``, ``__dir__`` and ``__all__``. ``load`` takes a module and a name."""
    namespace = vars(sys.modules[package])
    stub = ast.parse(namespace["__loader__"].get_data(f"{namespace['__path__'][0]}/__init__.pyi"))
    homes = {
        alias.name: statement.module
        for statement in stub.body
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
    }

    def attribute(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return load(homes[name], name)

    def names() -> list[str]:
        return sorted({*homes, *(name for name in namespace if name.startswith("__"))})

    return attribute, names, sorted(homes)
