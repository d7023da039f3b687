"""Read road files into a graph of roads between junctions, and decide which trucks may use each."""
