"""A column from pandas, NumPy or a list, as a polars Series. Neither pandas nor pyarrow is imported."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from bidlift.errors import InputError
from bidlift.tables.cells import SHEET_CELL

_CELL_TYPES = (str, Real, Decimal, date, np.bool_)


def is_pandas(given: object) -> bool:
    return any(kind.__module__.partition(".")[0] == "pandas" for kind in type(given).__mro__)


def as_series(values: Any, place: str) -> pl.Series:
    """Outside polars, NaN is the usual mark of an empty cell, so it becomes one."""
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, list | tuple | range):
        return _from_objects(list(values))
    if isinstance(values, Mapping) or np.ndim(values) != 1:
        raise InputError(f"{place}, must be a flat list of values, one for each row.")
    if is_pandas(values):
        return _from_pandas(getattr(values, "array", values), place)
    cells = _from_numpy(np.asarray(values))
    return _emptied(cells, np.ma.getmaskarray(values)) if np.ma.is_masked(values) else cells


def _from_pandas(array: Any, place: str) -> pl.Series:
    dtype = array.dtype
    empty = np.asarray(array.isna())
    if hasattr(dtype, "categories"):
        codes = _emptied(pl.Series(array.codes, dtype=pl.Int64), empty)
        return as_series(dtype.categories, place).gather(codes)
    if hasattr(dtype, "freq"):
        return _from_pandas(array.start_time, place)
    if (zone := getattr(dtype, "tz", None)) is not None:
        moments = _from_numpy(array.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):
            return moments.dt.convert_time_zone(str(zone))
    elif dtype.kind in "biuf":
        plain = getattr(dtype, "numpy_dtype", float)
        return _emptied(_from_numpy(array.to_numpy(dtype=plain, na_value=0)), empty)
    elif dtype.kind in "mM":
        return _from_numpy(np.asarray(array))
    values = array.to_numpy(dtype=object, copy=True)
    values[empty] = None
    return _from_objects(values.tolist())


def _from_numpy(array: np.ndarray) -> pl.Series:
    kind = array.dtype.kind
    if kind == "f":
        return pl.Series(array if array.dtype == np.float32 else array.astype(np.float64), nan_to_null=True)
    if kind in "mM":
        return pl.Series(array.astype(f"{kind}8[us]"))
    return pl.Series(array) if kind in "biuU" else _from_objects(array.tolist())


def _emptied(cells: pl.Series, empty: np.ndarray) -> pl.Series:
    return pl.select(pl.when(~pl.Series(empty)).then(cells)).to_series() if empty.any() else cells


def _from_objects(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if not kinds <= {str}:
        values = list(map(_plain, values))
        kinds = set(map(type, values)) - {type(None)}
    if not all(issubclass(kind, _CELL_TYPES) for kind in kinds):
        return pl.Series(values, dtype=pl.Object)
    with suppress(OverflowError, TypeError):
        for only, dtype in (({str}, pl.String), ({bool}, pl.Boolean), ({int}, pl.Int64), ({date}, pl.Date)):
            if kinds <= only:
                return pl.Series(values, dtype=dtype)
        if kinds <= {int, float}:
            return pl.Series(values, dtype=pl.Float64)
    # Numbers among text, as read from a workbook: their digits need no interpreting.
    numbers = [float(one) if isinstance(one, Real | Decimal) else None for one in values]
    text = [None if one is None else _text(one) for one in values]
    return pl.DataFrame({"text": text, "number": numbers}, schema=SHEET_CELL.to_schema()).to_struct()


def _plain(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        value = value.astype("M8[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if type(value).__name__ == "Interval":  # a band from pandas.cut
        return str(value)
    is_nan = isinstance(value, float) and math.isnan(value)
    return None if is_nan or type(value).__name__ in ("NAType", "NaTType") else value


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
