"""What `hazplan check` can tell of a region."""

from flows.steps.region.request import RegionRequest
from geodata.inputs.problems import Problem, collecting
from geodata.population.read import check_population
from geodata.region.sources import local_sources
from geodata.roads.read import check_roads
from geodata.routing.local_knowledge import read_closures, read_locality


def check_region(request: RegionRequest) -> list[Problem]:
    """The problems that show without a network, and without reading the large files whole."""
    problems: list[Problem] = []
    sources = local_sources(request.folder, request.region, problems)
    for source in sources["roads"]:
        with collecting(problems):
            check_roads(source, request.region.roads_layer, request.region.oneway_column)
    problems += check_population(sources, request.region)
    for source in sources["closures"]:
        with collecting(problems):
            read_closures(source)
    for source in sources["locality"]:
        with collecting(problems):
            read_locality(source, request.region.locality_column)
    return problems
