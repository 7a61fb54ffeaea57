"""How the geo kernels are compiled: cached on disk, free of the interpreter lock, dividing as NumPy does."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Its cache is renewed only when its own file changes."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable, as in a locked-down container. Every run then compiles anew.
        return cast(Function, numba.njit(**options)(function))


def inner_kernel(function: Function) -> Function:
    """Let kernels call a function. It gets no wrapper for Python, which would be most of its compile time."""
    register: Any = register_jitable
    return cast(Function, register(error_model="numpy", no_cfunc_wrapper=True)(function))
