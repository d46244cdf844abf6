"""Point files that GDAL itself writes, and lists of real coordinates."""

import subprocess

import numpy as np
import pytest

GCPS = [[1, 2, 7.5, 47.5, 88], [9, 2.5, 7.625, 47.5, 0], [1, 8, 7.5, 47.375, 90], [8, 9, 7.75, 47.25, 91]]
PAIRS = "SELECT ST_X(source), ST_Y(source), ST_X(target), ST_Y(target), ST_SRID(target) FROM warp.read_points(%s)"


@pytest.fixture
def run(tmp_path):
    return lambda command: subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True).stdout


@pytest.mark.parametrize("srid", [4326, 2056, 31467])
def test_what_gdal_is_given_and_what_it_writes_are_the_same_pairs(db, tmp_path, run, srid):
    arguments = " ".join("-gcp " + " ".join(map(str, gcp)) for gcp in GCPS)
    command = f"gdal_translate -of VRT -a_srs EPSG:{srid} {arguments} blank.tif scan.vrt"
    run("gdal_create -outsize 10 10 blank.tif")
    run(command)
    run("gdal_translate -of PNG scan.vrt scan.png")
    saved = [(tmp_path / name).read_bytes() for name in ["scan.vrt", "scan.png.aux.xml"]]
    for file in [command.encode(), run("gdalinfo scan.vrt"), *saved]:
        assert db.rows(PAIRS, file) == [(*gcp[:4], srid) for gcp in GCPS]
    assert db.notices == []

    if srid != 2056:
        # These systems have north first. Under this mapping GDAL's X is that axis.
        (tmp_path / "swapped.vrt").write_bytes(saved[0].replace(b'Mapping="2,1"', b'Mapping="1,2"'))
        for file in [(tmp_path / "swapped.vrt").read_bytes(), run("gdalinfo swapped.vrt")]:
            assert db.rows(PAIRS, file) == [(pixel, line, y, x, srid) for pixel, line, x, y, _ in GCPS]


KINDS = {
    "shp": "shapefile",
    "shp.zip": "shapefile",
    "xlsx": "workbook",
    "ods": "workbook",
    "gpkg": "GeoPackage",
    "tab": "MapInfo",
    "mif": "MapInfo",
    "geojson": "GeoJSON",
    "kml": "KML",
    "gml": "GML",
    "dxf": "DXF",
}


@pytest.mark.parametrize(("extension", "kind"), KINDS.items())
def test_layers_that_gdal_writes_are_named(db, tmp_path, run, refused, extension, kind):
    (tmp_path / "in.csv").write_text('id,WKT\n1,"POINT (7.5 47.5)"\n')
    run(f"ogr2ogr -a_srs EPSG:4326 out.{extension} in.csv")
    for reader in ["read_points", "read_coordinates"]:
        with refused(kind):
            db.rows(f"SELECT * FROM warp.{reader}(%s)", (tmp_path / f"out.{extension}").read_bytes())


@pytest.mark.parametrize("name", ["finland", "switzerland", "germany", "norway"])
def test_real_controls_as_two_lists_join_to_the_same_pairs(db, data, refused, name):
    rows = [line.split(",") for line in data(f"control/{name}.csv").read_text().splitlines()[1:]]
    expected = [tuple(map(float, row[1:])) for row in rows]
    heights = np.random.default_rng(1).uniform(200, 900, len(rows))
    old = "".join(f"{row[0]} {row[1]} {row[2]} {z:.2f}\n" for row, z in zip(rows, heights, strict=True)).encode()
    new = "Nr;Nord;Ost\n" + "".join(f"{row[0]};{row[4]};{row[3]}\n" for row in reversed(rows)).replace(".", ",")
    joined = """
        SELECT ST_X(o.geom), ST_Y(o.geom), ST_X(n.geom), ST_Y(n.geom)
        FROM warp.read_coordinates(%s) o JOIN warp.read_coordinates(%s) n USING (id) ORDER BY id::int"""
    assert db.rows(joined, old, new.encode()) == expected
    with refused("one side only"):
        db.rows(PAIRS, old)
    for first in [0, 1]:
        links = "".join("\t".join(row[first:]) + "\n" for row in rows).encode()
        assert [row[:4] for row in db.rows(PAIRS, links)] == expected
