"""Constraints on what is built, and on what it can then do."""

import numpy as np

from planner.model.balances import Amounts
from planner.model.builder import Builder, term
from planner.model.variables import FACILITY, Variables
from planner.study.expand import WHEN, written

_OPERATION = [*FACILITY, *WHEN]


def status(builder: Builder, v: Variables, _: Amounts) -> None:
    """Built = 1 where open, and 0 where closed."""
    opened, closed = (v.facilities[v.facilities["status"] == word] for word in ("open", "closed"))
    builder.add_constraints("open", opened, FACILITY, [term(opened)], lower=1)
    builder.add_constraints("closed", closed, FACILITY, [term(closed)], upper=0)


def modules(builder: Builder, v: Variables, _: Amounts) -> None:
    """Built <= modules <= max_modules x built. With one module, the two are one variable."""
    rows = v.facilities[v.facilities["most_modules"] > 1]
    count = term(rows, col="modules_col")
    builder.add_constraints("least_modules", rows, FACILITY, [count, term(rows, -1)], lower=0)
    terms = [count, term(rows, -rows["most_modules"])]
    builder.add_constraints("most_modules", rows, FACILITY, terms, upper=0)


def capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed in a period <= capacity x modules, unless one module could take all there is."""
    rows = v.operation[v.operation["capacity"] < v.operation["most_tonnes"]]
    terms = [amounts["processed"], term(rows, -rows["capacity"], "modules_col")]
    builder.add_constraints("capacity", rows, _OPERATION, terms, upper=0)


def lifetime_capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed in all periods of a scenario <= lifetime_capacity x modules."""
    ever = v.operation.totals([*FACILITY, "scenario"], v.operation["most_tonnes"])
    rows = v.operation[(v.operation["lifetime_capacity"] < ever) & (v.operation["period"] == 1)]
    terms = [amounts["processed"], term(rows, -rows["lifetime_capacity"], "modules_col")]
    builder.add_constraints("lifetime_capacity", rows, [*FACILITY, "scenario"], terms, upper=0)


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
    rows = v.facilities[v.facilities.isin(v.sites, ["site"])]
    builder.add_constraints("site_use", rows, FACILITY, [term(rows), term(v.sites, -1)], upper=0)


def max_technologies(builder: Builder, v: Variables, _: Amounts) -> None:
    """The facilities built at a site <= max_technologies."""
    sites, counts = written(v.study)["sites"], v.facilities.assign(count=1).sum(["site"], "count")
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
    capacity,
    lifetime_capacity,
    only_if_built,
    min_throughput,
    site_use,
    max_technologies,
    groups,
)
