"""Join sites to the roads, and find each pair's main route and its less exposed alternatives."""
