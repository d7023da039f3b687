"""Conditions on what is built, added to a model's problem without building it again."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from planner.milp.program import Rows
from planner.milp.task import Problem
from planner.questions.trials import Setup


def building(setup: Setup, facilities: pd.DataFrame, *, wanted: bool) -> Problem:
    """At least one of these rows of the model's facilities is built, or else none is."""
    problem = setup.problem
    row = np.zeros((1, problem.program.size))
    row[0, facilities["col"]] = 1
    return _with_rows(problem, Rows.of(row, lower=1) if wanted else Rows.of(row, upper=0))


def leaving_one_out(setup: Setup, site_sets: Sequence[Collection[str]]) -> Problem:
    """From each set, at least one site has nothing built.

    Each site gets a further 0-1 variable, which is 1 if anything is built there.
    """
    sites = pd.Index(sorted({site for sites in site_sets for site in sites}))
    plants = setup.model.variables.facilities[["site", "col"]].to_pandas()
    plants = plants[plants["site"].isin(sites)]
    first = setup.problem.program.size
    problem = setup.problem.with_switches(len(sites))
    each = np.arange(len(plants))
    columns = np.concatenate([plants["col"], first + sites.get_indexer(plants["site"])])
    entries = (np.repeat([1.0, -1.0], len(plants)), (np.tile(each, 2), columns))
    used = Rows.of(sparse.csr_array(entries, (len(plants), problem.program.size)), upper=0)
    members = np.zeros((len(site_sets), problem.program.size))
    members[:, first:] = [sites.isin(list(own)) for own in site_sets]
    return _with_rows(problem, used + Rows.of(members, upper=members.sum(axis=1) - 1))


def _with_rows(problem: Problem, rows: Rows) -> Problem:
    return replace(problem, program=replace(problem.program, rows=problem.program.rows + rows))
