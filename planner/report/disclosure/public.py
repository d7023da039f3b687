"""The dossier of a public report, which holds no name, id or exact amount of a producer.

A section can only show what the dossier holds, so none needs to know of this.
"""

from dataclasses import replace

import pandas as pd

from planner.report.disclosure.analyses import Figures
from planner.report.disclosure.names import Names
from planner.report.disclosure.producers import Producers
from planner.report.disclosure.tonnes import COARSE, Factors, Tracing, significant
from planner.report.disclosure.totals import EXACT, Totals
from planner.report.dossier import Dossier, Withheld
from planner.results import Analysis, Plan
from planner.study.study import Study


def for_the_public(dossier: Dossier) -> Dossier:
    """The dossier with its producers under other names, and their amounts only roughly right."""
    producers = Producers(dossier)
    if not producers.ids and not producers.aliases:
        return dossier
    factors, names, plans = Factors(producers), Names(producers), dossier.run.plans
    tracings = [Tracing(factors, plan) for plan in plans]
    totals = Totals(producers, tracings)
    run = totals.rounded_run([tracing.moved_plan() for tracing in tracings])
    study = _moved_study(dossier.study, factors)
    bounds = study.rules.drop_duplicates("rule").set_index("rule")

    def shown_plan(plan: Plan) -> Plan:
        rules = plan.binding_rules
        moved = [
            bounds.at[rule, side] for rule, side in zip(rules["rule"], rules["side"], strict=True)
        ]
        return names.in_tables(replace(plan, binding_rules=rules.assign(bound=moved)))

    def shown_analysis(analysis: Analysis) -> Analysis:
        if at := analysis.plan:
            analysis = Figures(analysis, plans[at - 1], run.plans[at - 1], factors, totals).moved()
        return names.in_analysis(analysis)

    pairs = list(zip(plans, run.plans, strict=True))
    rounded = tuple(
        name
        for name in dossier.measures
        if totals.digits[name] < EXACT or any(a.totals[name] != b.totals[name] for a, b in pairs)
    )
    return replace(
        dossier,
        run=replace(
            run, plans=tuple(map(shown_plan, run.plans)), warnings=names.messages(run.warnings)
        ),
        study=names.in_study(study),
        geography=dossier.geography and names.in_geography(dossier.geography),
        analyses=tuple(map(shown_analysis, dossier.analyses)),
        withheld=Withheld(hosts=producers.ids & producers.named, rounded=rounded),
    )


def _moved_study(study: Study, factors: Factors) -> Study:
    rules, producers = study.rules, factors.producers
    is_in_tonnes = (rules["what"] != "built") & (rules["share_of"] == "")
    is_on_producer = rules["site"].map(producers.among).astype(bool)

    def bound(side: str) -> pd.Series:
        is_own = is_in_tonnes & (is_on_producer | rules[side].isin(producers.amounts_t))
        moved = significant(rules[side] * rules[side].map(factors.of_amount), COARSE)
        return rules[side].mask(is_own, moved)

    return replace(
        study,
        supply=factors.moved(study.supply, "tonnes"),
        storage=factors.moved(study.storage, "initial", "capacity", "final_max"),
        markets=factors.moved(study.markets, "min", "max"),
        rules=rules.assign(min=bound("min"), max=bound("max")),
    )
