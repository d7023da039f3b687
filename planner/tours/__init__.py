"""Collection tours, on which one truck empties several sources.

Simulated annealing proposes tours. A master problem, which is the study's own model with tours in
place of direct hauls, then chooses among them. `search.py` alternates between the two.
"""
