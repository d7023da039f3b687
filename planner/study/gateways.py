"""Which sites are at home, and which are outside the region and served through a gateway."""

from planner.study.study import Study


def outside_sites(study: Study) -> dict[str, str]:
    """Map each site that is outside the region to its gateway. Every other site is at home.

    A gateway is outside too, and maps to itself. Only the roads tell which other sites are, so a
    study with a region must have been given its routes.
    """
    gateways = study.sites["site"][study.sites["gateway"]]
    return {site: site for site in gateways} | dict(study.served_through)
