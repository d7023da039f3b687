"""Where each public name comes from."""

from flows.api.burden import burden
from flows.api.history import accept, changes, prune, rerun, snapshots, sql
from flows.api.outputs import export, report
from flows.api.pipeline import demo, run, serve
from flows.api.plans import front, load_run, solve
from flows.api.questions import baseline, compare, explain, load_analysis, robustness, runs, sweep
from flows.api.region import refresh, routes
from flows.api.screening import screen
from flows.api.studies import check, init
from flows.history.changes import RegionChanges
from flows.history.outlook import PlanOutlook
from flows.history.pruning import Pruned
from flows.region.refresh import HeldBackError
from geodata.inputs.problems import HazplanError, InputError, Problem
from planner.results import Analysis, Plan, Run, Uncertainty
from planner.solve.errors import Change, NoPlanError, TimeLimitError

__all__ = [
    "Analysis",
    "Change",
    "HazplanError",
    "HeldBackError",
    "InputError",
    "NoPlanError",
    "Plan",
    "PlanOutlook",
    "Problem",
    "Pruned",
    "RegionChanges",
    "Run",
    "TimeLimitError",
    "Uncertainty",
    "accept",
    "baseline",
    "burden",
    "changes",
    "check",
    "compare",
    "demo",
    "explain",
    "export",
    "front",
    "init",
    "load_analysis",
    "load_run",
    "prune",
    "refresh",
    "report",
    "rerun",
    "robustness",
    "routes",
    "run",
    "runs",
    "screen",
    "serve",
    "snapshots",
    "solve",
    "sql",
    "sweep",
]
