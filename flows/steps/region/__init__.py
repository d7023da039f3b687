"""The refresh of a region's roads, people and routes, and its quality gate. Start at `refresh`."""
