"""Which sites are at home, and which are outside the region and served through a gateway."""

from collections.abc import Mapping
from dataclasses import replace

from planner.study.study import Study


def outside_sites(study: Study) -> dict[str, str]:
    """Map each site that is outside the region to its gateway. Every other site is at home.

    A gateway is outside too, and maps to itself. Only the roads tell which other sites are, so a
    study with a region must have been given its routes.
    """
    gateways = study.sites["site"][study.sites["gateway"]]
    return {site: site for site in gateways} | dict(study.served_through)


def with_gateways(study: Study, served_through: Mapping[str, str]) -> Study:
    """Return the study with each of these sites placed at its gateway, where its hauls end."""
    if not served_through:
        return study
    sites = study.sites.copy()
    places = sites.set_index("site").loc[[served_through.get(s, s) for s in sites["site"]]]
    sites[["lon", "lat"]] = places[["lon", "lat"]].to_numpy()
    return replace(study, sites=sites, served_through=served_through)
