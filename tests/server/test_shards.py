"""The recipe of docs/using/sharding.md, on two further servers."""

from parcels import contents, make_bricks, save_waves

UPDATE = "UPDATE {} SET geom = warp.apply(geom, (SELECT warp.load('waves')))"


def test_an_update_is_pushed_down_to_the_shards(db, new_server):
    make_bricks(db, "whole")
    save_waves(db, "waves", "whole", cells=60)
    db.run("CREATE EXTENSION postgres_fdw; CREATE TABLE parcels (id int, geom geometry) PARTITION BY HASH (id)")
    with new_server().create_database() as even, new_server().create_database() as odd:
        for number, shard in enumerate([even, odd]):
            shard.run(
                "CREATE EXTENSION pg_rubbersheet CASCADE; CREATE TABLE parcels (id int PRIMARY KEY, geom geometry)"
            )
            db.run(f"""
                CREATE SERVER shard_{number} FOREIGN DATA WRAPPER postgres_fdw
                    OPTIONS (host '{shard.server.host}', dbname '{shard.name}', extensions 'postgis, pg_rubbersheet');
                CREATE USER MAPPING FOR CURRENT_USER SERVER shard_{number} OPTIONS (user 'postgres');
                CREATE FOREIGN TABLE parcels_{number} PARTITION OF parcels
                    FOR VALUES WITH (MODULUS 2, REMAINDER {number})
                    SERVER shard_{number} OPTIONS (table_name 'parcels')""")
        db.run("INSERT INTO parcels TABLE whole")
        original = contents(db)

        plan = [line.strip() for (line,) in db.rows("EXPLAIN (VERBOSE, COSTS OFF) " + UPDATE.format("parcels"))]
        remote = [line for line in plan if line.startswith("Remote SQL")]
        assert remote == ["Remote SQL: UPDATE public.parcels SET geom = warp.apply(geom, $1::warp.model)"] * 2
        assert not any("Foreign Scan" in line for line in plan)

        db.run(UPDATE.format("parcels"))
        db.run(UPDATE.format("whole"))
        assert contents(even) and contents(odd)
        assert sorted(contents(even) + contents(odd)) == contents(db, "whole") != original
