"""warp.report: its verdict, its size, and its page in a browser."""

import html
import json
import re
import shutil
import subprocess

import pytest
from parcels import make_bricks, save_waves
from village import LAYERS, make_village, save_rough_field

HOSTILE = "</title></td></text><img src=x onerror=alert(1)><script>&\"'"
FIVE = """
    SELECT warp.save('five', warp.fit(
        'MULTIPOINT(2003 1992, 1997.007 1991.998, 1991.994 2036, 1999.994 2036.002, 2015 2008)',
        'SRID=28992;MULTIPOINT(155003.032 462992.079, 154997.052 462992.039, 154992.035 463036.095,
                               155000.085 463036.052, 155015.041 463008)', 'similarity'))"""
# Reports whatever is wider than the page, spills out of its cell, or leaves its picture.
PROBE = """<script>
const faults = performance.getEntriesByType('resource').map(entry => entry.name);
addEventListener('load', () => {
  if (document.documentElement.scrollWidth > innerWidth) faults.push('page');
  for (const e of document.querySelectorAll('td, th, pre, li, h1, table'))
    if (e.scrollWidth > e.clientWidth + 1
        || e.getBoundingClientRect().right > document.body.getBoundingClientRect().right)
      faults.push(e.textContent);
  for (const e of document.querySelectorAll('svg text')) {
    const [own, all] = [e, e.closest('svg')].map(part => part.getBoundingClientRect());
    if (own.left < all.left || own.right > all.right || own.top < all.top || own.bottom > all.bottom)
      faults.push(e.textContent);
  }
  document.title = 'faults: ' + JSON.stringify(faults);
});</script>"""


def report(db, model, **options):
    return db.value("SELECT warp.report(%s::text, %s)", model, json.dumps(options))


def findings(page):
    return [html.unescape(item) for item in re.findall(r"<li>(.*?)</li>", page)]


def table(page, heading):
    body = re.search(rf"<h2>{heading}</h2>.*?</table>", page, re.DOTALL)[0]
    return [
        list(map(html.unescape, re.findall(r"<td>(.*?)</td>", row))) for row in re.findall(r"<tr.*?</tr>", body)[1:]
    ]


def browse(page, path, *flags):
    if not shutil.which("chromium"):
        pytest.skip("there is no chromium")
    path.write_text(page)
    # It resolves no name, so that it reaches nothing but the file.
    command = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += [
        "--disable-background-networking",
        f"--user-data-dir={path.parent / 'profile'}",
        "--enable-logging=stderr",
    ]
    done = subprocess.run([*command, *flags, path.as_uri()], capture_output=True, text=True, check=True, timeout=300)
    assert "CONSOLE" not in done.stderr, done.stderr
    return done.stdout


@pytest.fixture
def lots(db):
    """Nine lots of 30 × 40 m. The model moves the line x = 30 east by 0.1 m, so three gain 4 m² and three lose it."""
    db.run("""
        CREATE TABLE lots AS
        SELECT 3 * i + j AS id, ST_MakeEnvelope(30 * i, 40 * j, 30 * i + 30, 40 * j + 40) AS geom, 1200 AS registered
        FROM generate_series(0, 2) AS i, generate_series(0, 2) AS j;
        ALTER TABLE lots ADD PRIMARY KEY (id);
        CREATE TABLE marks AS
        SELECT x || '/' || y AS name, ST_Point(x, y) AS geom, ST_Point(x + 0.1 * (x = 30)::int, y) AS target
        FROM generate_series(0, 90, 30) AS x, generate_series(0, 120, 40) AS y;
        SELECT warp.save('m', warp.fit(geom, target, 'tin')) FROM marks""")
    return [{"table": "lots"}]


def test_areas_are_held_to_the_legal_form(db, lots):
    # 0.1 · √1200 + 0.0005 · 1200 is 4.06, and with 0.0004 it is 3.94.
    page = report(db, "m", layers=lots, area_tolerance={"a": 0.1, "b": 0.0005})
    assert findings(page) == [] and "Nothing needs attention" in page and "Not checked" not in page
    assert db.value("SELECT digest FROM warp.models") in page
    assert findings(report(db, "m", layers=lots, area_tolerance={"a": 0.1, "b": 0.0004}))[0].startswith("6 areas are")
    assert "no tolerance was given" in report(db, "m", layers=lots)

    db.run("UPDATE lots SET registered = CASE id WHEN 0 THEN 1204 WHEN 4 THEN 1201 WHEN 1 THEN NULL ELSE 1200 END")
    tolerance = {"a": 0.1, "b": 0.0005, "column": "registered"}
    before = report(db, "m", layers=lots, area_tolerance=tolerance)
    assert findings(before) == ["1 area is past the tolerance: public.lots 4."]
    assert table(before, "Changes of area")[0] == ["public.lots", "4", "1201.00", "1200.00", "1196.00", "-5.00", "4.07"]
    db.run("CALL warp.run('lots', 'geom', 'm')")
    after = report(db, "m", job=1, area_tolerance=tolerance)
    assert after.partition('<div class="verdict')[2] == before.partition('<div class="verdict')[2]


@pytest.mark.parametrize(("source", "target"), [(4326, 4326), (4326, 26986), (2249, 26986), (26986, 4326), (0, 26986)])
def test_areas_are_judged_on_the_ground_in_any_units(db, source, target):
    """The same lots in degrees, feet, metres, or pixels of 10 cm. Three gain 4 m², and three lose it."""
    given = "ST_SetSRID(ST_Scale({0}, 10, 10), 0)" if source == 0 else f"ST_Transform({{0}}, {source})"
    db.run(f"""
        CREATE TABLE lots AS
        SELECT 3 * i + j AS id, {given.format("ST_MakeEnvelope(x, y, x + 30, y + 40, 26986)")} AS geom
        FROM generate_series(0, 2) AS i, generate_series(0, 2) AS j,
            LATERAL (SELECT 230000 + 30 * i AS x, 900000 + 40 * j AS y) AS corner;
        ALTER TABLE lots ADD PRIMARY KEY (id);
        SELECT warp.save('m', warp.fit({given.format("ST_Point(x, y, 26986)")},
            ST_Transform(ST_Point(x + 0.1 * (x = 230030)::int, y, 26986), {target}), 'tin'))
        FROM generate_series(230000, 230090, 30) AS x, generate_series(900000, 900120, 40) AS y""")
    page = report(db, "m", layers=[{"table": "lots"}], area_tolerance={"a": 0.08})
    assert findings(page)[-1].startswith("6 areas are")
    before, deviations = zip(*((float(row[3]), float(row[5])) for row in table(page, "Changes of area")), strict=True)
    assert before == pytest.approx([1200] * len(before), abs=0.5)
    assert sorted(map(abs, deviations))[-6:] == pytest.approx([4] * 6, abs=0.5)


def test_each_kind_of_trouble_is_a_finding(db, lots):
    def found(fit, **options):
        db.run(f"SELECT warp.save('trouble', {fit}) FROM marks")
        return " ".join(findings(report(db, "trouble", **options)))

    blunder = "CASE name WHEN '60/40' THEN ST_Point(95, 45) ELSE target END"
    said = found(f"warp.fit(geom, {blunder}, 'tin')", layers=lots, labels={"table": "marks", "column": "geom"})
    assert all(part in said for part in ["neighbours: 60/40.", "turns the map over", "not valid afterwards"])
    assert "weak" in found("warp.fit(ST_Scale(geom, 1, 1e-4), ST_Translate(ST_Scale(target, 1, 1e-4), 0, 0), 'affine')")
    assert "No control is to spare" in found("warp.fit(geom, target) FILTER (WHERE name IN ('0/0', '90/0'))")
    db.run("SELECT warp.protect('marks', 'geom')")
    assert "move 4 protected points of table public.marks" in found("warp.fit(geom, target)")

    db.run("""
        SELECT warp.unprotect('marks', 'geom');
        SELECT warp.save('taped', warp.adjust(warp.load('m'), 'distance', 'LINESTRING(10 10, 20 10)', value, 0.01,
            '{"robust": true}'))
        FROM unnest('{10.03, 10.04, 10.03, 10.02, 12}'::float8[]) AS value""")
    page = report(db, "taped")
    assert findings(page) == ["1 condition was dropped from the adjustment."]
    assert table(page, "Conditions")[0][:3] == ["distance (dropped)", "10.000 10.000", "12.0000"]


def test_names_and_titles_stay_text(db, lots, tmp_path):
    quoted = '"' + HOSTILE.replace('"', '""') + '"'
    db.run(f"ALTER TABLE lots ALTER id TYPE text; ALTER TABLE lots RENAME TO {quoted}")
    db.run("UPDATE marks SET name = %s || name", HOSTILE)
    db.run(f"UPDATE {quoted} SET id = %s || id", HOSTILE)
    db.run("SELECT warp.save(%s, warp.load('m')), warp.drop_model('m')", HOSTILE)
    labels = {"table": "marks", "column": "target"}
    page = report(db, HOSTILE, title=HOSTILE, layers=[{"table": quoted}], labels=labels, area_tolerance={})
    assert "<img" not in page and "<script" not in page and page.count("&lt;img") > 30
    assert all(row[0].startswith(HOSTILE) for row in table(page, "Controls"))
    assert "<img" not in browse(page, tmp_path / "page.html", "--dump-dom")


@pytest.mark.parametrize("case", ["five", "generated", "real"])
def test_a_browser_shows_all_of_it_and_asks_for_nothing(db, data, tmp_path, case):
    if case == "five":
        db.run(FIVE)
        page = report(db, "five")
    else:
        make_village(db, data("village") if case == "real" else None)
        save_rough_field(db, "rough")
        tolerance = {"a": 0.2, "b": 0.0005} | ({"column": "registered_area"} if case == "real" else {})
        labels = {"table": "av.control_points", "name": "id"}
        page = report(db, "rough", layers=json.loads(LAYERS), area_tolerance=tolerance, labels=labels)
    assert page.count("<svg") == (2 if case == "five" else 3)
    assert set(re.findall(r'(?:href|src)="([^"]*)"|url\(([^)]*)\)', page)) == {("data:,", ""), ("", "#map")}
    browse(page, tmp_path / "page.html", "--no-pdf-header-footer", f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert re.search(rb"/MediaBox \[0 0 59[45]\S* 84[12]", (tmp_path / "page.pdf").read_bytes())
    probed = re.sub(r"<meta http-equiv.*", "", page) + PROBE
    # A4 less its margins is 680 pixels wide.
    for width, shown in {1280: probed, 680: probed.replace("@media print", "@media all")}.items():
        assert "<title>faults: []<" in browse(
            shown, tmp_path / "probed.html", f"--window-size={width},900", "--dump-dom"
        )


def test_a_large_job_gives_a_small_page_and_queries_for_the_rest(db):
    make_bricks(db, side=100)
    save_waves(db, "waves", "parcels", cells=90)
    page = report(db, "waves", layers=[{"table": "parcels"}], area_tolerance={"a": 0.01})
    assert len(page.encode()) < 2e6
    totals = [int(total) for total in re.findall(r"the worst \d+ of (\d+)", page)]
    queries = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page))
    assert [len(db.rows(query)) for query in queries] == totals == [93**2, 100**2, 100**2]


def test_wrong_options_are_refused(db, lots, refused):
    db.run("CALL warp.run('lots', 'geom', 'm'); SELECT warp.save('other', warp.inverse('m'))")
    for options, message in [
        ({"layers": lots, "job": 1}, "either"),
        ({"area_tolerance": {"a": 1}}, "either"),
        ({"job": 1}, "not this model"),
        ({"layers": lots, "area_tolerance": {"column": "none"}}, "no layer has"),
        ({"layers": lots, "area_tolerance": {"a": -1}}, "must be a number"),
        ({"labels": {"table": "lots"}}, '"name" of table'),
        ({"colour": "red"}, "unknown option"),
    ]:
        with refused(message):
            report(db, "other", **options)
    with refused("needs a saved model"):
        db.run(
            "SELECT warp.report(warp.fit('POINT(0 0)', 'POINT(1 1)', 'translation'), %s)", json.dumps({"layers": lots})
        )
