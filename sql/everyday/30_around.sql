-- Who is around the best-connected node?
FROM neighborhood('payments', snapshot := 'latest', hops := 2, max_nodes := 100,
    sources := (SELECT arg_max(node, score) FROM degree('payments', snapshot := 'latest')))
