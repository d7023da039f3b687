"""What a plan builds and uses, in words."""

import pandas as pd

from planner.report.dossier import ROLES
from planner.report.profiles import Profile
from planner.report.wording import count, series

_MOST_NAMED = 6


def builds(profile: Profile) -> str:
    """`5 facilities at 4 sites: 3 for treatment, 1 for recycling and 1 for disposal`."""
    used = profile.built[~profile.built["is_idle"]]
    if used.empty:
        return "no facility"
    roles = used["role"].value_counts()
    uses = series(f"{roles[role]} for {role}" for role in ROLES if role in roles)
    what = f"{facilities(len(used))} at {count(used['site'].nunique(), 'site')}"
    return f"{what}, for {roles.index[0]}" if len(roles) == 1 else f"{what}: {uses}"


def facilities(number: int) -> str:
    """`1 facility`, `2 facilities`."""
    return count(number, "facility", "facilities")


def site_lists(profile: Profile) -> list[tuple[str, str]]:
    """A heading and the names under it: the new sites, the existing ones, and those left idle."""
    built = profile.built
    new, existing = built[built["is_new"]], built[~built["is_new"]]
    if built["technology"].nunique() == 1:  # It need not be said of every plant.
        existing = existing.assign(technology="")
    idle = pd.concat([new, existing]).query("is_idle")
    lists = [
        ("New", named(new) or ("none" if len(existing) else "")),
        ("Existing", named(existing[~existing["is_idle"]], most=3)),
        ("Gets no waste", named(idle, most=2)),
    ]
    return [(heading, names) for heading, names in lists if names]


def named(rows: pd.DataFrame, most: int = _MOST_NAMED) -> str:
    """`North Quarry (landfill) and Landfill site 2`: a technology only if the name lacks it."""
    names = []
    for label, own in rows.groupby("label", sort=False):
        kinds = [kind for kind in own["technology"] if kind.casefold() not in label.casefold()]
        name = f"{label} ({', '.join(own['technology'])})" if kinds else label
        since = own["since"].unique()
        names.append(f"{name} from {since[0]}" if len(since) == 1 and since[0] else name)
    if len(names) > most + 1:
        names[most:] = [count(len(names) - most, "other site")]
    return series(names)
