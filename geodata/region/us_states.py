"""The states that the US Census Bureau publishes blocks for."""

from geodata.errors import closest

_TABLE = """
01 AL Alabama; 02 AK Alaska; 04 AZ Arizona; 05 AR Arkansas; 06 CA California; 08 CO Colorado;
09 CT Connecticut; 10 DE Delaware; 11 DC District of Columbia; 12 FL Florida; 13 GA Georgia;
15 HI Hawaii; 16 ID Idaho; 17 IL Illinois; 18 IN Indiana; 19 IA Iowa; 20 KS Kansas;
21 KY Kentucky; 22 LA Louisiana; 23 ME Maine; 24 MD Maryland; 25 MA Massachusetts; 26 MI Michigan;
27 MN Minnesota; 28 MS Mississippi; 29 MO Missouri; 30 MT Montana; 31 NE Nebraska; 32 NV Nevada;
33 NH New Hampshire; 34 NJ New Jersey; 35 NM New Mexico; 36 NY New York; 37 NC North Carolina;
38 ND North Dakota; 39 OH Ohio; 40 OK Oklahoma; 41 OR Oregon; 42 PA Pennsylvania;
44 RI Rhode Island; 45 SC South Carolina; 46 SD South Dakota; 47 TN Tennessee; 48 TX Texas;
49 UT Utah; 50 VT Vermont; 51 VA Virginia; 53 WA Washington; 54 WV West Virginia; 55 WI Wisconsin;
56 WY Wyoming; 72 PR Puerto Rico
"""
_ISLAND_TABLE = """
60 AS American Samoa; 66 GU Guam; 69 MP Northern Mariana Islands; 78 VI US Virgin Islands;
78 VI Virgin Islands
"""
_STATES, _ISLANDS = (
    [entry.strip().split(maxsplit=2) for entry in table.split(";")]
    for table in (_TABLE, _ISLAND_TABLE)
)
FIPS_CODES = {postal: fips for fips, postal, _ in _STATES}


def state_code(text: str) -> str:
    """The postal code of a state given by name, postal code or FIPS code."""
    wanted = text.strip().casefold().zfill(2)
    for fips, postal, name in (*_STATES, *_ISLANDS):
        if wanted in (fips, postal.casefold(), name.casefold()):
            if postal in FIPS_CODES:
                return postal
            raise ValueError(
                f"us_census covers the states, DC and Puerto Rico, but not {name}. "
                "Give a layer or a raster as population instead."
            )
    match = closest(text, [name for *_, name in _STATES])
    fix = f"Did you mean '{match}'?" if match else "Write a postal code such as 'OH'."
    raise ValueError(f"'{text}' is not a US state. {fix}")
