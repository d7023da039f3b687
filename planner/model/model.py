"""The model of a study: its labelled variables and constraints, and their arrays."""

from dataclasses import dataclass, replace

import numpy as np

from planner.measures import MEASURES
from planner.milp.program import Floats, Indices, Program
from planner.model import balances, districts, rules, siting
from planner.model.builder import Block, Builder
from planner.model.pricing import unit_measures
from planner.model.variables import Variables, add_variables
from planner.study import expand
from planner.study.study import Study

FAMILIES = (*balances.FAMILIES, *siting.FAMILIES, *rules.FAMILIES)


@dataclass(frozen=True, eq=False)
class Model:
    """Exactly what the study says. Anything that only speeds the search is added later."""

    study: Study
    variables: Variables
    variable_blocks: dict[str, Block]
    constraint_blocks: dict[str, Block]
    program: Program
    units: Floats  # variables x measures, within the variable's own scenario
    scenario: Indices  # of each variable; -1 where it is common to all
    expected_units: Floats  # the same, weighted by probability


@np.errstate(divide="ignore", invalid="ignore")  # A limit may be 0 or infinite.
def build_model(study: Study, *, headroom: float = 1) -> Model:
    """The model of a study whose lanes are all listed or computed."""
    builder = Builder()
    variables = add_variables(builder, study, headroom=headroom)
    amounts = variables.amounts()
    for family in FAMILIES:
        family(builder, variables, amounts)
    program = builder.program()
    units, scenario = unit_measures(variables, program.size)
    probability = np.append(expand.scenarios(study)["probability"], 1.0)
    expected = units * probability[scenario, None]
    blocks = dict(builder.constraints)
    # These rows are made of prices, and have too many terms to be joined by label.
    if capped := districts.district_risk(variables, expected[:, MEASURES.index("risk")]):
        labels, rows = capped
        blocks[districts.FAMILY] = Block(labels, ["district"], len(program.rows))
        program = replace(program, rows=program.rows + rows)
    return Model(study, variables, builder.variables, blocks, program, units, scenario, expected)
