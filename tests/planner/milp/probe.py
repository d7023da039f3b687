"""A job for a solver process. It loads nothing, as that would set off the garbage collector."""

import gc


def stages_in_memory(*_):
    return sum(type(item).__name__ == "ObjectiveSearch" for item in gc.get_objects())
