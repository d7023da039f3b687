"""Solving a study: single plans, Pareto fronts, and the diagnosis of infeasibility."""
