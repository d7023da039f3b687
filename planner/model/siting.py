"""Constraints on what is built, and on what it can then do."""

import numpy as np

from planner.model.balances import Amounts
from planner.model.builder import Builder, term
from planner.model.variables import FACILITY, STAGE, Variables
from planner.study.expand import WHEN
from planner.study.frame import rows_of

_OPERATION = [*FACILITY, *WHEN]


def status(builder: Builder, v: Variables, _: Amounts) -> None:
    """Built = 1 from its first period where open, and 0 where closed."""
    opened = v.stages[v.stages["status"] == "open"].distinct(FACILITY)
    closed = v.facilities[v.facilities["status"] == "closed"]
    builder.add_constraints("open", opened, FACILITY, [term(opened)], lower=1)
    builder.add_constraints("closed", closed, FACILITY, [term(closed)], upper=0)


def modules(builder: Builder, v: Variables, _: Amounts) -> None:
    """Least x built <= modules <= max_modules x built. With one module, the two are one variable.

    The least is modules_today where open, and otherwise 1.
    """
    key = v.dated(FACILITY)
    rows = v.stages[v.stages["most_modules"] > 1].distinct(key)
    count = term(rows, col="modules_col")
    terms = [count, term(rows, -rows["least_modules"])]
    builder.add_constraints("least_modules", rows, key, terms, lower=0)
    terms = [count, term(rows, -rows["most_modules"])]
    builder.add_constraints("most_modules", rows, key, terms, upper=0)


def never_taken_away(builder: Builder, v: Variables, _: Amounts) -> None:
    """If phased: modules, built and site used >= the same a period earlier."""
    if not v.study.settings.phased:
        return
    for name, rows, key, col in (
        ("modules_stay", v.stages[v.stages["most_modules"] > 1], STAGE, "modules_col"),
        ("built_stays", v.stages, STAGE, "col"),
        ("site_stays", v.sites, ["site", "period"], "col"),
    ):
        earlier = rows.assign(period=rows["period"] + 1)
        terms = [term(rows, col=col), term(earlier, -1, col)]
        builder.add_constraints(name, rows[rows.isin(earlier, key)], key, terms, lower=0)


def held(builder: Builder, v: Variables, _: Amounts) -> None:
    """Modules = those of a design that a question tries out."""
    key = v.dated(FACILITY)
    if v.study.held:
        rows = v.stages[v.stages["status"] == "open"].distinct(key)
        counts = [v.study.held[site, kind].by(at) for site, kind, at in rows_of(rows, *STAGE)]
        terms = [term(rows, col="modules_col")]
        builder.add_constraints("held", rows, key, terms, lower=counts, upper=counts)


def capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed in a period <= capacity x modules, unless one module could take all there is."""
    rows = v.operation[v.operation["capacity"] < v.operation["most_tonnes"]]
    terms = [amounts["processed"], term(rows, -rows["capacity"], "modules_col")]
    builder.add_constraints("capacity", rows, _OPERATION, terms, upper=0)


def lifetime_capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed in a scenario <= lifetime_capacity x modules: if phased, up to each period."""
    ever = v.operation.totals([*FACILITY, "scenario"], v.operation["most_tonnes"])
    key, taken = v.dated([*FACILITY, "scenario"]), amounts["processed"]
    rows = v.operation[v.operation["lifetime_capacity"] < ever].distinct(key)
    if v.study.settings.phased:
        taken = taken.rename({"period": "taken_in"}).merge(rows[key])
        taken = taken[taken["taken_in"] <= taken["period"]]
    terms = [taken, term(rows, -rows["lifetime_capacity"], "modules_col")]
    builder.add_constraints("lifetime_capacity", rows, key, terms, upper=0)


def only_if_built(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed <= the most input there can be x built."""
    most = v.operation["most_tonnes"]
    most = np.where(np.isinf(most) & (v.operation["status"] == "closed"), 0, most)
    rows = v.operation.assign(most=most)[np.isfinite(most)]
    terms = [amounts["processed"], term(rows, -rows["most"])]
    builder.add_constraints("only_if_built", rows, _OPERATION, terms, upper=0)


def min_throughput(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed in each period >= min_throughput x built."""
    rows = v.operation[v.operation["min_throughput"] > 0]
    terms = [amounts["processed"], term(rows, -rows["min_throughput"])]
    builder.add_constraints("min_throughput", rows, _OPERATION, terms, lower=0)


def site_use(builder: Builder, v: Variables, _: Amounts) -> None:
    """Built <= site used, where the site has a fixed cost."""
    key = v.dated(FACILITY)
    rows = v.stages[v.stages.isin(v.sites, ["site"])].distinct(key)
    builder.add_constraints("site_use", rows, key, [term(rows), term(v.sites, -1)], upper=0)


def max_technologies(builder: Builder, v: Variables, _: Amounts) -> None:
    """The facilities built at a site <= max_technologies."""
    sites, counts = v.study.written["sites"], v.facilities.assign(count=1).sum(["site"], "count")
    rows = sites[sites["max_technologies"] < sites.lookup(counts, ["site"], "count")]
    builder.add_constraints(
        "max_technologies", rows, ["site"], [term(v.facilities)], upper=rows["max_technologies"]
    )


def groups(builder: Builder, v: Variables, _: Amounts) -> None:
    """The facilities of a group built at a site <= 1."""
    key = ["site", "group"]
    grouped = v.facilities[v.facilities["group"] != ""]
    rivals = grouped[grouped.totals(key, np.ones(len(grouped))) > 1]
    builder.add_constraints("group", rivals.distinct(key), key, [term(rivals)], upper=1)


FAMILIES = (
    status,
    modules,
    never_taken_away,
    held,
    capacity,
    lifetime_capacity,
    only_if_built,
    min_throughput,
    site_use,
    max_technologies,
    groups,
)
