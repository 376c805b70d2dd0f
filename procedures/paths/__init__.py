"""How nodes are linked: paths, neighbourhoods, cycles, likeness and flows."""
