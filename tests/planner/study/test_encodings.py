"""Text is read by its byte-order mark, or in the stated encoding, or as UTF-8. Nothing is guessed."""

import codecs

import geopandas as gpd
import pytest
import shapely

from geodata.errors import InputError
from planner.study.reader import read_study
from tests.studies import write_study

SITES = "site,name\nA,Plain\nNear,{}\nFar,\n"


def name_in(folder, data, stated=None):
    write_study(folder, f'encoding = "{stated}"' if stated else "")
    for file in folder.glob("*.csv"):
        file.write_bytes(codecs.BOM_UTF8 + file.read_bytes())
    (folder / "sites.csv").write_bytes(data)
    study = read_study(folder)
    assert study.warnings == ()
    return study.sites["name"].iloc[1]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"), ("Łódź", "windows-1250"), ("Ñuñoa", "cp1252"), ("Ñuñoa", "cp850"), ("Завод", "cp1251"),
        ("废物处理厂", "gbk"), ("처리장", "cp949"), ("山石", "gbk"), ("Łódź", "utf-16-le"), ("Łódź", "utf-16-be"),
    ],
)  # fmt: skip
def test_the_stated_encoding_holds_unless_the_file_has_a_mark(tmp_path, name, encoding):
    for saved_in in (encoding, "utf-8-sig", "utf-16"):
        assert name_in(tmp_path, SITES.format(name).encode(saved_in), encoding) == name


@pytest.mark.parametrize(
    ("data", "stated", "row"),
    [
        (SITES.format("Łódź").encode("cp1250"), None, 3),
        (SITES.format("Ñuñoa").replace("\n", "\r").encode("cp1252"), None, 3),
        (SITES.format("Завод").replace("\n", "\r\n").encode("cp1251"), None, 3),
        (SITES.format("Łódź").encode() + b"Caf\xe9,\n", None, 5),
        (SITES.format("").encode("utf-8-sig") + b"\xe9,\n", "cp1252", 5),
        (SITES.format("").encode("utf-16-le"), None, 1),
        (SITES.format("").encode("utf-16")[:-1], None, 4),
        (SITES.format("").encode("utf-32"), None, 1),
        (SITES.format("Łódź").encode(), "cp1252", 3),
    ],
)
def test_anything_else_is_an_error_with_the_row_and_the_key(tmp_path, data, stated, row):
    with pytest.raises(InputError) as raised:
        name_in(tmp_path, data, stated)
    (problem,) = raised.value.problems
    assert (problem.file, problem.row) == ("sites.csv", row)
    assert 'encoding = "' in problem.fix


def test_an_unknown_encoding_is_refused(tmp_path):
    with pytest.raises(InputError, match="'klingon' is not an encoding"):
        name_in(tmp_path, b"", "klingon")


def test_the_settings_themselves_must_be_unicode(tmp_path):
    toml = write_study(tmp_path) / "study.toml"
    toml.write_bytes('name =\u00a0"Ñuñoa"'.encode("utf-16"))
    assert read_study(tmp_path).name == "Ñuñoa"
    toml.write_bytes('encoding = "cp1252"\nname = "Ñuñoa"'.encode("cp1252"))
    with pytest.raises(InputError, match=r"study\.toml, row 2: .*Save it as UTF-8"):
        read_study(tmp_path)


@pytest.mark.parametrize("code_page", [0, 0x57])
def test_a_shapefile_that_names_no_encoding_is_read_like_a_table(tmp_path, code_page):
    def names(toml):
        return read_study(write_study(tmp_path, toml, sites=None)).sites["name"].tolist()

    points = [shapely.Point(19.4 + n / 10, 51.7) for n in range(3)]
    sites = {"site": ["A", "Near", "Far"], "name": ["Łódź", "b", "c"]}
    gpd.GeoDataFrame(sites, geometry=points, crs=4326).to_file(
        tmp_path / "sites.shp", encoding="cp1250"
    )
    assert names("") == names('encoding = "cp1251"') == sites["name"]
    (tmp_path / "sites.cpg").unlink()
    with (tmp_path / "sites.dbf").open("r+b") as table:
        table.seek(29)
        table.write(bytes([code_page]))
    assert names('encoding = "cp1250"') == sites["name"]
    with pytest.raises(InputError, match=r"sites\.shp: .* is not text in the encoding utf-8"):
        names("")
