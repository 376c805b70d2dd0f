"""Arrow values from plain ones. pyarrow's own converters import pandas, which takes longer than most commands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

_PLAIN = [np.dtype(kind) for kind in ("int32", "int64", "float64", "datetime64[us]")]


def column(values: Any, negative_is_null: bool = False) -> pa.Array:
    """Return values as an Arrow array, in which NaN and NaT become NULL."""
    if negative_is_null and (numbers := np.asarray(values)).dtype.kind == "i":
        values = numbers.astype(np.promote_types(numbers.dtype, np.int32), copy=False)
    if type(values) is not np.ndarray or values.ndim != 1 or values.dtype not in _PLAIN:
        return pa.array(values, from_pandas=True)
    validity = None
    is_integer = values.dtype.kind == "i"
    if (negative_is_null or not is_integer) and (is_missing := values < 0 if is_integer else np.isnan(values)).any():
        validity = pa.py_buffer(np.packbits(~is_missing, bitorder="little"))
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def text(value: str) -> pa.Scalar:
    """Return a string as an Arrow scalar."""
    content = value.encode()
    offsets = np.array([0, len(content)], np.int32)
    return pa.Array.from_buffers(pa.string(), 1, [None, pa.py_buffer(offsets), pa.py_buffer(content)])[0]
