-- What does the network look like?
SELECT nodes, edges, components, max_core, clustering, epidemic_threshold FROM graph_stats('network')
