"""The rules of docs/internals/architecture.md, and the agreement of sql/ with the library."""

import graphlib
import re
from collections import defaultdict

import pytest

from harness import PROJECT

SOURCES = {path.relative_to(PROJECT / "src"): path.read_text() for path in (PROJECT / "src").rglob("*.rs")}


def test_only_the_server_layer_and_simd_are_unsafe():
    assert {path.parts[0] for path, text in SOURCES.items() if "pgrx::" in text} == {"pg"}
    assert {path.parts[0] for path, text in SOURCES.items() if re.search(r"\bunsafe [{f]", text)} == {"pg", "simd"}


def test_no_two_types_share_a_name():
    homes = defaultdict(list)
    for path, text in SOURCES.items():
        for name in re.findall(r"^(?:pub\S* )?(?:struct|enum|trait|type) (\w+)", text, re.MULTILINE):
            homes[name].append(str(path))
    assert len(homes) > 100 and {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_no_siblings_import_each_other_in_a_circle():
    """A folder counts as one with all that it holds."""
    modules = {path: path.with_suffix("").parts[: -1 if path.name == "mod.rs" else None] for path in SOURCES}
    known, imports = set(modules.values()), defaultdict(set)
    for path, own in modules.items():
        code = re.sub(r"//.*", "", SOURCES[path].split("#[cfg(test)]")[0])
        for start, rest in re.findall(r"\b(crate|super)((?:::\w+)+)", code):
            other = (own[:-1] if start == "super" else ()) + tuple(rest.split("::")[1:])
            split = next((at for at, pair in enumerate(zip(own, other, strict=False)) if pair[0] != pair[1]), None)
            if split is not None and other[: split + 1] in known:
                imports[own[: split + 1]].add(other[: split + 1])
    assert len(imports) > 50
    graphlib.TopologicalSorter(imports).prepare()


@pytest.mark.parametrize(
    ("signature", "symbol", "arguments"),
    [
        ("(int, warp.model) RETURNS geometry", "warp_apply", "1, warp.load('m')"),
        ("(geometry, bytea) RETURNS geometry", "warp_apply", "'POINT(1 2)', warp.load('m')::bytea"),
        ("(geometry, warp.model) RETURNS int", "warp_apply", "'POINT(1 2)', warp.load('m')"),
        ("(text[], text[], float8) RETURNS SETOF record", "warp_align", "'{a}', '{b}', 1"),
        ("(warp.model, OUT a text, OUT b float8, OUT c float8) RETURNS SETOF record", "warp_vectors", "warp.load('m')"),
        ("(warp.model, OUT a geometry, OUT b float8) RETURNS SETOF record", "warp_vectors", "warp.load('m')"),
    ],
)
def test_a_declaration_that_does_not_suit_the_library_fails_the_call(db, refused, signature, symbol, arguments):
    db.run(f"""
        SELECT warp.save('m', warp.fit('MULTIPOINT(0 0, 9 9)', 'MULTIPOINT(0 1, 9 9)'));
        CREATE FUNCTION wrong{signature} LANGUAGE c AS '$libdir/pg_rubbersheet', '{symbol}'""")
    with refused("not that of the installed library"):
        db.run(f"SELECT wrong({arguments})")


def test_options_get_the_same_messages_from_rust_and_from_sql(db):
    def message(call):
        with pytest.raises(Exception, match="option") as caught:
            db.run(call)
        return re.sub(r"robust|keep_edited|affine|warp.undo", "", caught.value.diag.message_primary)

    for options in ['{{"{}": "yes"}}', '{{"{}": [1]}}', '{{"a\\"b": "{}"}}', '["option", "{}"]']:
        fit = f"SELECT warp.fit('POINT(0 0)', 'POINT(0 0)', 'affine', '{options.format('robust')}')"
        assert message(fit) == message(f"CALL warp.undo(1, '{options.format('keep_edited')}')")
