"""The validity and the contact with folds that jobs work out themselves, against GEOS.

The shapes are drawn on a small lattice, where rings touch, share edges and nest in every way.
"""

import random


def ring(chance, size):
    """Mostly a triangle or a rectangle, since a longer ring is seldom simple."""
    west, south = chance.randrange(size), chance.randrange(size)
    east, north = chance.randint(west + 1, size), chance.randint(south + 1, size)
    if chance.random() < 0.3:
        corners = [(west, south), (east, south), (east, north), (west, north)]
    else:
        count = chance.choice([3, 3, 3, 4, 4, 5, 7])
        corners = [(chance.randint(west, east), chance.randint(south, north)) for _ in range(count)]
    start = chance.randrange(len(corners))
    corners = (corners[start:] + corners[:start])[:: chance.choice([1, -1])]
    return "(" + ",".join(f"{x} {y}" for x, y in [*corners, corners[0]]) + ")"


def polygon(chance, size):
    frame = f"(0 0,{size} 0,{size} {size},0 {size},0 0)"
    if chance.random() < 0.4:
        return "(" + ",".join([frame, *[ring(chance, size) for _ in range(chance.randint(1, 3))]]) + ")"
    return "(" + ",".join(ring(chance, size) for _ in range(chance.choice([1, 1, 1, 2]))) + ")"


def shape(chance):
    size = chance.choice([3, 4, 6, 9])
    return chance.choice(
        [
            lambda: "POLYGON" + polygon(chance, size),
            lambda: f"MULTIPOLYGON({polygon(chance, size)},({ring(chance, size)}))",
            lambda: f"MULTIPOLYGON({','.join(polygon(chance, size) for _ in range(3))})",
            lambda: f"GEOMETRYCOLLECTION(POINT(1 {size}),LINESTRING{ring(chance, size)},POLYGON({ring(chance, size)}))",
        ]
    )()


def load(db, shapes):
    db.run(
        "CREATE TABLE shapes AS SELECT row_number() OVER () AS id, s::geometry AS geom FROM unnest(%s::text[]) s",
        shapes,
    )


def disagreements(db, table):
    """ST_IsValidDetail raises no notices, but fails on an empty curve."""
    return db.rows(f"""
        SELECT ST_AsText(geom) FROM {table}
        WHERE warp._is_valid(geom) <> CASE WHEN ST_IsEmpty(geom) THEN ST_IsValid(geom)
            ELSE (ST_IsValidDetail(geom)).valid END
        LIMIT 5""")


def test_validity_on_a_lattice(db):
    chance = random.Random(1)
    # Chance seldom nests two holes, and GEOS may then name another fault first.
    nested = [f"POLYGON((0 0,40 0,0 40,0 0),(1 1,30 1,1 30,1 1),({x} 2,15 2,{x} 9,{x} 2))" for x in range(2, 12)]
    load(db, [shape(chance) for _ in range(150_000)] + nested)
    assert disagreements(db, "shapes") == []
    reasons = db.rows("SELECT (ST_IsValidDetail(geom)).reason, count(*) FROM shapes GROUP BY 1")
    assert len(reasons) >= 8 and min(count for _, count in reasons) >= 10, reasons
    # Rounding now puts a vertex a hair to either side of the edge that it was on.
    db.run("UPDATE shapes SET geom = ST_Affine(geom, 0.6, 0.8, -0.8, 0.6, 2600000.1, 1200000.3)")
    assert disagreements(db, "shapes") == []


def test_validity_of_every_type(db):
    load(
        db,
        [
            *[f"{kind} EMPTY" for kind in ("POINT", "LINESTRING", "POLYGON", "MULTIPOLYGON", "CURVEPOLYGON", "TIN")],
            *["CIRCULARSTRING EMPTY", "TRIANGLE EMPTY", "MULTISURFACE(CURVEPOLYGON EMPTY)"],
            "MULTIPOLYGON(EMPTY,((0 0,1 0,0 1,0 0)))",
            "MULTIPOINT(1 1,1 1)",
            "LINESTRING(1 1,1 1)",
            "LINESTRING Z(1 1 0,1 1 5)",
            "LINESTRING(0 0,1 NaN)",
            "MULTILINESTRING((0 0,1 1),(2 2,2 2))",
            "POLYGON((0 0,0 0,1 0,1 0,0 1,0 0,0 0))",
            "POLYGON((0 0,4 0,4 4,0 4,0 0),(-0 2,1 1,1 3,-0 2))",
            "POLYGON((-0 0,4 0,4 4,0 4,-0 0),(0 -0,2 1,1 2,0 -0))",
            "TRIANGLE((0 0,1 0,0 1,0 0))",
            "TRIANGLE((0 0,1 0,2 0,0 0))",
            "TIN(((0 0,1 0,0 1,0 0)),((1 0,1 1,0 1,1 0)))",
            "CIRCULARSTRING(0 0,1 1,2 0)",
            "COMPOUNDCURVE(CIRCULARSTRING(0 0,1 1,2 0),(2 0,3 0))",
            "CURVEPOLYGON(CIRCULARSTRING(0 0,4 0,0 0),(1 0,3 0,2 1,1 0))",
            "CURVEPOLYGON(CIRCULARSTRING(0 0,4 0,0 0),(1 0,3 0,2 3,1 0))",
            "MULTISURFACE(CURVEPOLYGON(CIRCULARSTRING(0 0,4 0,0 0)),((3 0,9 0,9 1,3 0)))",
            "MULTISURFACE(CURVEPOLYGON(CIRCULARSTRING(0 0,4 0,0 0)),((5 0,9 0,9 1,5 0)))",
            "GEOMETRYCOLLECTION(GEOMETRYCOLLECTION(MULTICURVE(CIRCULARSTRING(0 0,1 1,2 0)),"
            "TRIANGLE((0 0,1 0,0 1,0 0))))",
        ],
    )
    assert disagreements(db, "shapes") == []


def test_validity_of_real_parcels(db, data):
    db.load_geometries("parcels", data("parcels/cambridge.csv.gz"))
    # Rounding to whole metres spoils hundreds of them.
    db.run("""
        CREATE TABLE both_ways AS SELECT geom FROM parcels WHERE geom IS NOT NULL
        UNION ALL SELECT ST_SnapToGrid(geom, 1) FROM parcels WHERE geom IS NOT NULL""")
    assert disagreements(db, "both_ways") == []


def test_a_preview_counts_the_rows_that_meet_a_fold(db):
    chance = random.Random(2)
    lines = ["LINESTRING" + ring(chance, 9) for _ in range(1500)]
    points = [f"POINT({x / 2} {y / 2})" for x in range(19) for y in range(19)]
    load(db, [shape(chance) for _ in range(6000)] + lines + points)
    db.run("""
        DELETE FROM shapes WHERE NOT (ST_IsValidDetail(geom)).valid;
        ALTER TABLE shapes ADD PRIMARY KEY (id);
        SELECT warp.save('torn',
            warp.fit(ST_Point(x, y), ST_Point(x + 1.5 * ((x, y) IN ((2, 2), (6, 3), (4, 7)))::int, y), 'tin'))
        FROM generate_series(0, 9) x, generate_series(0, 9) y""")
    for chosen in ["true", "id % 2 = 0", "ST_Dimension(geom) = 0", "ST_NRings(geom) > 1", "ST_XMax(geom) <= 4"]:
        expected = db.row(f"""
            SELECT count(DISTINCT id), count(DISTINCT fold.path)
            FROM (SELECT id, (ST_Dump(geom)).geom AS part FROM shapes WHERE {chosen}) parts,
                ST_Dump(warp.folds('torn')) fold WHERE ST_Intersects(part, fold.geom)""")
        found = db.value(
            "SELECT warp.preview('shapes', 'geom', 'torn', "
            "jsonb_build_object('where', %s::text, 'junction_tolerance', 0))",
            chosen,
        )
        assert (found["rows_on_folds"], found["folds_touched"]) == expected
        assert 0 < expected[0] < found["rows"]
