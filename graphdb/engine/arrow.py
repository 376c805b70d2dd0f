"""Arrow values from plain ones. pyarrow's own converters import pandas, which takes longer than most commands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa


def column(values: Any) -> pa.Array:
    """NaN becomes NULL."""
    if type(values) is not np.ndarray or values.ndim != 1 or values.dtype not in (np.int32, np.int64, np.float64):
        return pa.array(values, from_pandas=True)
    validity = None
    if values.dtype == np.float64 and (is_missing := np.isnan(values)).any():
        validity = pa.py_buffer(np.packbits(~is_missing, bitorder="little"))
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def text(value: str) -> pa.Scalar:
    content = value.encode()
    offsets = np.array([0, len(content)], np.int32)
    return pa.Array.from_buffers(pa.string(), 1, [None, pa.py_buffer(offsets), pa.py_buffer(content)])[0]
