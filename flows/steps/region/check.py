"""What `hazplan check` can tell of a region."""

from pathlib import Path

from geodata.errors import Problem, collecting
from geodata.population.dasymetric import read_land
from geodata.population.read import check_population, read_places
from geodata.region.settings import Region
from geodata.region.sources import local_sources
from geodata.roads.line_layers import read_extra_roads
from geodata.roads.read import check_roads
from geodata.routing.closures_and_accident_factors import read_closures, read_locality


def check_region(folder: Path, region: Region) -> list[Problem]:
    """The problems that show without a network, and without reading the large files whole."""
    problems: list[Problem] = []
    sources, encoding = local_sources(folder, region, problems), region.encoding
    for source in sources["roads"]:
        with collecting(problems):
            check_roads(source.saved_in(encoding), region.roads_layer, region.oneway_column)
    for source in sources["extra_roads"]:
        with collecting(problems):
            read_extra_roads(source.saved_in(encoding))
    problems += check_population(sources, region)
    for source in sources["closures"]:
        with collecting(problems):
            read_closures(source.saved_in(encoding))
    for source in sources["locality"]:
        with collecting(problems):
            read_locality(source.saved_in(encoding), region.locality_column)
    for source in sources["land"]:
        assert region.land is not None
        with collecting(problems):
            read_land(source, region.land)
    named = {source.name: source for source in sources["places"]}
    for keys in region.places:
        with collecting(problems):
            if keys.file in named:
                read_places(named[keys.file], keys)
    return problems
