"""A binary min-heap of the items 0..n-1 whose keys can change. Of equal keys, the smaller item comes first.

A heap is (keys, items, places, size): keys and items in heap order, each item's place or -1, and the size in an array.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Floats, inlined, kernel, prefetch

Heap = Any


@kernel
def empty_heap(n: int) -> Heap:
    """Return an empty heap with room for the items 0..n-1."""
    return np.empty(n), np.empty(n, np.int32), np.full(n, -1, np.int32), np.zeros(1, np.int64)


@kernel
def full_heap(keys: Floats) -> Heap:
    """Return a heap that holds every item i under `keys[i]`."""
    heap = empty_heap(len(keys))
    for item in range(len(keys)):
        heap_set(heap, item, keys[item])
    return heap


@inlined
def heap_holds(heap: Heap, item: int) -> bool:
    """Tell whether the item is in the heap."""
    _, _, places, _ = heap
    return places[item] >= 0


@inlined
def heap_key(heap: Heap, item: int) -> float:
    """Return the key of an item that is in the heap."""
    keys, _, places, _ = heap
    return keys[places[item]]


@inlined
def heap_size(heap: Heap) -> int:
    """Return the number of items in the heap."""
    _, _, _, size = heap
    return size[0]


@inlined
def heap_at(heap: Heap, place: int) -> tuple[int, float]:
    """Return the item and key at a place in heap order."""
    keys, items, _, _ = heap
    return items[place], keys[place]


@inlined
def heap_peek(heap: Heap) -> tuple[int, float]:
    """Return the first item and its key, and leave it in the heap."""
    keys, items, _, _ = heap
    return items[0], keys[0]


@inlined
def heap_set(heap: Heap, item: int, key: float) -> None:
    """Insert an item, or change its key."""
    _, _, places, size = heap
    place = np.int64(places[item])
    if place < 0:
        place = size[0]
        size[0] += 1
    _settle(heap, place, np.int64(item), np.float64(key))


@inlined
def heap_pop(heap: Heap) -> tuple[int, float]:
    """Remove the first item, and return it with its key."""
    keys, items, places, size = heap
    item = items[0]
    key = keys[0]
    size[0] -= 1
    if size[0]:
        _settle(heap, np.int64(0), np.int64(items[size[0]]), keys[size[0]])
    places[item] = -1
    return item, key


@inlined
def _settle(heap: Heap, place: int, item: int, key: float) -> None:
    """Move an item up or down from `place` to where its key belongs, and store it there."""
    keys, items, places, size = heap
    while place:
        parent = (place - 1) >> 1
        if keys[parent] < key or (keys[parent] == key and items[parent] < item):
            break
        keys[place] = keys[parent]
        items[place] = items[parent]
        places[items[place]] = place
        place = parent
    while 2 * place + 1 < size[0]:
        prefetch(keys, 8 * place + 7)  # three levels down
        prefetch(keys, 8 * place + 14)
        prefetch(items, 8 * place + 7)
        child = 2 * place + 1
        right = child + 1
        if right < size[0] and (
            keys[right] < keys[child] or (keys[right] == keys[child] and items[right] < items[child])
        ):
            child = right
        if key < keys[child] or (key == keys[child] and item < items[child]):
            break
        keys[place] = keys[child]
        items[place] = items[child]
        places[items[place]] = place
        place = child
    keys[place] = key
    items[place] = item
    places[item] = place
