# Written by `make docs`. Edit the code, not this file.

from hazplan._commands.baseline import baseline as baseline
from hazplan._commands.burden import burden as burden
from hazplan._commands.compare import compare as compare
from hazplan._commands.explain import explain as explain
from hazplan._commands.init_and_check import check as check
from hazplan._commands.init_and_check import init as init
from hazplan._commands.needs import needs as needs
from hazplan._commands.outputs import export as export
from hazplan._commands.outputs import report as report
from hazplan._commands.prefect_flows import demo as demo
from hazplan._commands.prefect_flows import run as run
from hazplan._commands.prefect_flows import serve as serve
from hazplan._commands.region import accept as accept
from hazplan._commands.region import changes as changes
from hazplan._commands.region import refresh as refresh
from hazplan._commands.region import routes as routes
from hazplan._commands.region import snapshots as snapshots
from hazplan._commands.robustness import robustness as robustness
from hazplan._commands.screen import screen as screen
from hazplan._commands.solve_and_front import front as front
from hazplan._commands.solve_and_front import rerun as rerun
from hazplan._commands.solve_and_front import solve as solve
from hazplan._commands.stored_runs import prune as prune
from hazplan._commands.stored_runs import runs as runs
from hazplan._commands.stored_runs import sql as sql
from hazplan._commands.sweep import sweep as sweep
from hazplan._commands.tours import tours as tours
from hazplan._public import Analysis as Analysis
from hazplan._public import Change as Change
from hazplan._public import HazplanError as HazplanError
from hazplan._public import HeldBackError as HeldBackError
from hazplan._public import InputError as InputError
from hazplan._public import Insurance as Insurance
from hazplan._public import NoPlanError as NoPlanError
from hazplan._public import Plan as Plan
from hazplan._public import PlanOutlook as PlanOutlook
from hazplan._public import Problem as Problem
from hazplan._public import Pruned as Pruned
from hazplan._public import RegionChanges as RegionChanges
from hazplan._public import Run as Run
from hazplan._public import TimeLimitError as TimeLimitError
from hazplan._public import Uncertainty as Uncertainty
from hazplan._public import load_analysis as load_analysis
from hazplan._public import load_run as load_run

__version__: str
