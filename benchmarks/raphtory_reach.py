"""`raphtory_reach.py RECORDS SOURCE` prints Raphtory's time and count. It has its own environment, for its pyarrow."""

import json
import sys
import time

import raphtory

graph = raphtory.Graph()
load = getattr(graph, "load_edges_from_parquet", None) or graph.load_edges
load(sys.argv[1], time="time", src="source", dst="target")
times = []
while sum(times) < 5 and len(times) < 3:
    start = time.perf_counter()
    found = raphtory.algorithms.temporally_reachable_nodes(graph, 10**6, 0, [sys.argv[2]])
    times.append(time.perf_counter() - start)
reached = sum(bool(one["reachable_nodes"] if isinstance(one, dict) else one) for one in found.values())
print(json.dumps([min(times), reached, raphtory.version() if hasattr(raphtory, "version") else ""]))
