"""The stretches of road that a planner has closed."""

from geodata.routing.local_knowledge import open_links

__all__ = ["open_links"]
