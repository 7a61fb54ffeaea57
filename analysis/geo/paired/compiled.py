"""How the geo kernels are compiled: cached on disk, free of the interpreter lock, dividing as NumPy does."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, so none needs reference counts (_nrt), which slow its loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Its cache is renewed only when its own file changes."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        # No folder is writable, as in a locked-down container. Every run then compiles anew.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inner_kernel(function: Function) -> Function:
    """Let kernels call a function. It gets no wrapper for Python, which would be most of its compile time."""
    register: Any = register_jitable
    return cast(Function, register(**_OPTIONS)(function))
