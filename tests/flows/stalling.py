"""A search that finds a plan and then never ends. Solver processes import it, so it is light."""

import os
import threading

import numpy as np

from planner.milp.search_data import SearchResult


def stall(problem, goal, notify):
    notify(SearchResult(x=np.array([os.getpid()]), value=1.0, bound=0.0))
    threading.Event().wait()
