"""GDAL, PROJ and ferreus_rbf, in memory."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import ferreus_rbf
import numpy as np
import pyproj
import rasterio.control
import rasterio.transform
from numpy.typing import NDArray

from harness import Database

Points = NDArray[np.float64]
Warp = Callable[[Points], object]

# What our iterative fits are held to, in metres.
ACCURACY = 1e-5


def controls(db: Database, table: str) -> tuple[Points, Points]:
    rows = np.array(db.rows(f"SELECT ST_X(source), ST_Y(source), ST_X(target), ST_Y(target) FROM {table}"))
    return np.ascontiguousarray(rows[:, :2]), np.ascontiguousarray(rows[:, 2:])


def vertices(db: Database, every: int) -> Points:
    """Those of every so many parcels, in the table's order."""
    dump = f"SELECT (ST_DumpPoints(geom)).geom FROM parcels WHERE id % {every} = 0"
    return np.array(db.rows(f"SELECT ST_X(geom), ST_Y(geom) FROM ({dump}) points"))


def gdal_tps(sources: Points, targets: Points) -> Warp:
    pairs = zip(sources.tolist(), targets.tolist(), strict=True)
    points = [rasterio.control.GroundControlPoint(row=s[1], col=s[0], x=t[0], y=t[1]) for s, t in pairs]
    transformer = rasterio.transform.GCPTransformer(points, tps=True)
    return lambda points: transformer.xy(points[:, 1], points[:, 0], offset="ul")


def proj_tinshift(file: str) -> Warp:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tin.json"
        path.write_text(file)
        transformer = pyproj.Transformer.from_pipeline(f"+proj=tinshift +file={path}")
        # The first call builds PROJ's index.
        transformer.transform(0, 0)
    return lambda points: transformer.transform(points[:, 0], points[:, 1])


def ferreus(sources: Points, targets: Points, kernel: str = "Linear") -> Warp:
    config = ferreus_rbf.interpolant_config
    settings = config.InterpolantSettings(
        getattr(config.RBFKernelType, kernel),
        drift=config.Drift.Linear,
        fitting_accuracy=config.FittingAccuracy(ACCURACY, config.FittingAccuracyType.Absolute),
    )
    origin = sources.mean(0)
    interpolator = ferreus_rbf.RBFInterpolator(sources - origin, targets - sources, settings)
    return lambda points: points + interpolator.evaluate(points - origin)
