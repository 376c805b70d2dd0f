"""Why nodes rank as they do (Wang et al. 2020), and networks of networks."""
