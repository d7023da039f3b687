"""Where each public name comes from."""

from flows.steps.plan_outlook import PlanOutlook
from flows.steps.pruning import Pruned
from flows.steps.region.refresh import HeldBackError
from flows.steps.region_changes import RegionChanges
from geodata.errors import HazplanError, InputError, Problem
from hazplan._api.burden import burden
from hazplan._api.history import accept, changes, prune, rerun, snapshots, sql
from hazplan._api.outputs import export, report
from hazplan._api.pipeline import demo, run, serve
from hazplan._api.plans import front, load_run, solve
from hazplan._api.questions import (
    baseline,
    compare,
    explain,
    load_analysis,
    robustness,
    runs,
    sweep,
)
from hazplan._api.region import refresh, routes
from hazplan._api.screening import screen
from hazplan._api.studies import check, init
from hazplan._api.tours import tours
from planner.errors import Change, NoPlanError, TimeLimitError
from planner.results import Analysis, Plan, Run, Uncertainty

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
    "tours",
]
