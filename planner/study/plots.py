"""Candidate plots: the sites that a row of `facilities` without a site stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geodata.errors import InputError
from geodata.messages import counted, listing
from planner.study import size_limits
from planner.study.study import ROWS_PER_PLOT, ROWS_PER_REGISTER, Study


def candidate_plots(study: Study) -> list[str]:
    """List the study's own sites that are no producer, gateway, terminal, market or open plant."""
    sites, plants = study.sites, study.facilities
    in_use = {
        *study.supply["site"],
        *study.markets["site"],
        *sites["site"][sites["rail"] == "terminal"],
    }
    in_use |= {"", *plants["site"][plants["status"] == "open"]}
    listed = sites["site"][(sites.index < ROWS_PER_REGISTER) & ~sites["gateway"].astype(bool)]
    return [site for site in dict.fromkeys(listed) if site not in in_use]


def offered_at_every_plot(study: Study) -> set[str]:
    """Return the technologies for which a new plot is a candidate without a row of its own."""
    rows = study.facilities
    return set(rows["technology"][(rows.index >= ROWS_PER_PLOT) & (rows["status"] == "candidate")])


def with_plots(study: Study) -> Study:
    """Repeat each facility without a site at every candidate plot that has no row of its own.

    Raises:
        InputError: if such a row is `open`, or the study has no candidate plot.
    """
    rows, names = study.facilities, study.names
    is_general = (rows["site"] == "") & (rows["technology"] != "")
    if not is_general.any():
        return study
    plots, general = candidate_plots(study), rows[is_general]
    wrong = general.index[general["status"] == "open"]
    message = "A blank site means every candidate plot, and those cannot all be open."
    fix = "Name the site at which the plant stands."
    if not plots:
        wrong, fix = general.index, f"Name the site, or add plots to {names.phrase('sites')}."
        message = (
            "A blank site means every candidate plot, but each site is a producer, a gateway, "
            "a terminal, a market or an existing plant."
        )
    if len(wrong):
        raise InputError(names.problem("facilities", row, "site", message, fix) for row in wrong)
    size_limits.require_rows("facilities", len(general) * len(plots), names.label("facilities"))
    copies = general.loc[general.index.repeat(len(plots))]
    copies = copies.assign(site=np.tile(np.array(plots, object), len(general)))
    copies.index += np.tile(np.arange(1, len(plots) + 1), len(general)) * ROWS_PER_PLOT
    named = set(zip(rows["site"], rows["technology"], strict=True))
    copies = copies[
        [key not in named for key in zip(copies["site"], copies["technology"], strict=True)]
    ]
    account = (
        f"{names.rows('facilities', general.index.tolist())}: a blank site stands for "
        f"{counted(len(plots), 'candidate plot')} ({listing(plots, most=10)})."
    )
    facilities = pd.concat([rows[~is_general], copies]).astype(rows.dtypes)
    facilities = facilities.sort_index(key=lambda numbers: numbers % ROWS_PER_PLOT, kind="stable")
    return replace(study, facilities=facilities, accounts=(*study.accounts, account))
