"""What a reader must know beside a plan's risk: its crashes, and whom it does not count."""

from collections.abc import Iterator, Sequence

from planner.report import wording
from planner.report.dossier import Dossier
from planner.report.profiles import Profile
from planner.report.wording import WORDS

_NOTABLE_SHARE = 0.01


def has_more_crashes(profile: Profile, base: Profile) -> bool:
    """Whether a plan buys its lower risk with notably more crashes."""
    own, other = profile.figures, base.figures
    return own["risk"] < other["risk"] and own["crashes"] > other["crashes"] * (1 + _NOTABLE_SHARE)


def crash_price(dossier: Dossier, profile: Profile, base: Profile) -> str:
    """`35% more fatal road crashes: one in 5,200 years instead of one in 7,000 years`."""
    own, other = profile.figures["crashes"], base.figures["crashes"]
    often = [dossier.units.how_often(crashes) for crashes in (own, other)]
    change = f"{wording.change(own, other, 'crashes')} fatal road crashes"
    return change if often[0] == often[1] else f"{change}: {' instead of '.join(often)}"


def crash_remarks(dossier: Dossier, profiles: Sequence[Profile], base: Profile) -> Iterator[str]:
    """Which plans have less risk than the base, but more crashes."""
    if dearer := [profile for profile in profiles if has_more_crashes(profile, base)]:
        worst = max(dearer, key=lambda profile: profile.figures["crashes"])
        numbers = wording.series(str(profile.number) for profile in dearer)
        which = f"Plans {numbers} have" if len(dearer) > 1 else f"Plan {numbers} has"
        which = "Every other plan has" if len(dearer) == len(profiles) - 1 > 1 else which
        yield (
            f"{which} less risk than plan {base.number} but more crashes, because trucks drive "
            "further or on less safe roads to keep away from people. "
            f"Plan {worst.number} has {crash_price(dossier, worst, base)}."
        )


def against_today(dossier: Dossier, profile: Profile) -> str:
    """`4% less cost, 33% less risk and 82% more fatal crashes`."""
    assert dossier.today is not None
    names = (name for name in dossier.measures if name in (*dossier.objectives, "cost", "crashes"))
    return wording.series(
        f"{wording.change(profile.figures[name], dossier.today[name], name)} {WORDS[name].noun}"
        for name in names
    )


def uncounted(dossier: Dossier, profile: Profile, *, least_share: float = 0.0005) -> str:
    """The plan's truck-km and sites beyond the population layer, and the people assumed there."""
    if dossier.geography is None:
        return ""
    share, built = profile.figures["uncounted_share"], profile.built
    sites = built["label"][built["site"].isin(dossier.geography.uncovered_sites)].unique()
    parts = [
        f"along {wording.percent(share)} of its truck-km" if share >= least_share else "",
        f"around {wording.series(sites)}" if len(sites) else "",
    ]
    where = " or ".join(filter(None, parts))
    said = where and f"The population data does not reach everywhere: nobody is counted {where}."
    assumed = profile.figures.get("assumed_people", 0)
    if not assumed or (not said and assumed < least_share * profile.figures["route_people"]):
        return said
    from geodata.population.coverage import density_of  # A study without a region needs no Numba.

    density = wording.roughly(density_of(dossier.geography.assumed), 2)
    return (
        f"{said} Where there is no population data, the risk assumes {density} people per km²: "
        f"about {wording.roughly(assumed, 2)} near this plan, who are not in the counts of people."
    ).strip()
