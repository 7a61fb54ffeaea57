"""How the bid path's kernels are compiled.

numba's cache notices a change only in a function's own file, so a kernel calls none in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """For a kernel that makes no array. It keeps no reference counts, which would be half of its time.

    It is inlined into the kernels that call it, since an array is seven arguments or more.
    """
    return _compile(function, _nrt=False, forceinline=True)


def compiled_allocating(function: _Function) -> _Function:
    return _compile(function)


def _compile(function: _Function, **options: Any) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's can hold a cache.
        return cast(_Function, numba.njit(error_model="numpy", **options)(function))
