"""What a graph and timed records have in common: nodes that are numbered in the order of their names."""

from __future__ import annotations

import bisect
import math
import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]

_NAMES_PER_SEARCH = 2000  # hashing this many names takes as long as one binary search


class NamedNodes:
    """Translates between the nodes' numbers and their names."""

    names: pa.Array

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.names)

    def name(self, node: Any) -> str:
        """Return the name of the node with this number."""
        return str(self.names[int(node)].as_py())

    def numbers(self, names: Any) -> Ints:
        """Return each name's number, or -1.

        A name that is not found as given is tried again as ingest would store it.
        """
        if len(names) * _NAMES_PER_SEARCH < self.n:
            found = [self._search(name) for name in names.to_pylist()]
            if -1 not in found:
                return np.array(found, np.int32)
        numbers = np.array(pc.index_in(names, value_set=self.names).fill_null(-1).to_numpy(), np.int32)
        if len(missing := np.flatnonzero(numbers < 0)):
            tidy = [name and unicodedata.normalize("NFC", name.strip()) for name in names.take(missing).to_pylist()]
            numbers[missing] = pc.index_in(pa.array(tidy, pa.string()), value_set=self.names).fill_null(-1).to_numpy()
        return numbers

    def _search(self, name: str | None) -> int:
        """Return a name's number by binary search, or -1.

        It may miss a name among those that only DuckDB sorts as numbers, such as 1e3.
        """
        if name is None:
            return -1
        place = bisect.bisect_left(range(self.n), _order(name), key=lambda node: _order(self.name(node)))
        return place if place < self.n and self.name(place) == name else -1


def _order(name: str) -> tuple[float, str]:
    is_number = re.fullmatch(r"-?[0-9]{1,19}", name) and abs(int(name)) < 2**63
    return int(name) if is_number else math.inf, name
