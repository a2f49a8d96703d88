"""Untidy layers. Each maker takes a clean table, its points in EPSG:32654, and a folder."""

import numpy as np
import pandas as pd
from qgis.core import QgsField, QgsProject, QgsVectorLayer, QgsVectorLayerJoinInfo
from tools.support import make_layer, save

from algorithms.compat import FIELD_TYPES

# EPSG:32654 with another false easting, or GDAL would label the files as that CRS, in metres.
UTM = "PROJ:+proj=tmerc +lon_0=141 +k=0.9996 +x_0=300000 +datum=WGS84 +units="
SAME_PLANE = [f"{UTM}us-ft", f"{UTM}km", f"{UTM}ft"]
OTHER_PLANES = ["EPSG:4326", "EPSG:3857", "EPSG:6677"]
ON_THE_DATE_LINE = "PROJ:+proj=tmerc +lon_0=180 +x_0=400000 +datum=WGS84 +units=m"
FULL_WIDTH = str.maketrans("0123456789.,", "０１２３４５６７８９．，")
NUMBERS = ["price", "appraisal", "floor_area", "age", "passengers"]


def reopened(layer, path):
    return QgsVectorLayer(save(layer, path))


def with_strangers(frame, places, count=3):
    """With further rows in front, whose keys are negative."""
    strangers = frame[:count].assign(key=range(-count, 0))
    return pd.concat([strangers, frame], ignore_index=True), np.vstack([places[:count] + 700, places])


def as_text(write):
    def make(frame, places, folder):
        texts = {name: frame[name].astype(float).map(write) for name in NUMBERS if name in frame}
        labels = {
            name: [" " * (at % 2) + text + "　" * (at % 3) for at, text in enumerate(frame[name])]
            for name in ("use", "name")
            if name in frame
        }
        return make_layer(frame.assign(**texts, **labels), places)

    return make


def as_shapes(kind, pattern):
    """`pattern` is WKT about (x, y), from (w, s) to (e, n)."""

    def make(frame, places, folder):
        corners = [{"x": x, "y": y, "w": x - 8, "e": x + 8, "s": y - 8, "n": y + 8} for x, y in places.tolist()]
        return make_layer(frame, [f"{kind} {pattern.format(**corner)}" for corner in corners], kind=kind)

    return make


def as_file(suffix):
    return lambda frame, places, folder: reopened(make_layer(frame, places), folder / f"地価 'new' 1{suffix}")


def delimited(path, settings="crs=EPSG:32654"):
    return QgsVectorLayer(f"{path.as_uri()}?type=csv&xField=x&yField=y&{settings}", "text", "delimitedtext")


def as_csv(edit=str, settings="", encoding="utf-8", **style):
    def make(frame, places, folder):
        text = frame.assign(x=places[:, 0], y=places[:, 1]).to_csv(index=False, **style).replace("\r\n", "\n")
        path = folder / "地価 'new' 1.csv"
        path.write_bytes(edit(text).encode(encoding))
        return delimited(path, f"crs=EPSG:32654&{settings}")

    return make


def spreadsheet(frame, places, folder):
    from qgis import processing

    sheet = save(make_layer(frame.assign(x=places[:, 0], y=places[:, 1])), folder / "sales.xlsx")
    given = {"INPUT": sheet, "XFIELD": "x", "YFIELD": "y", "TARGET_CRS": "EPSG:32654", "OUTPUT": "memory:"}
    return processing.run("native:createpointslayerfromtable", given)["OUTPUT"]


def filtered(make):
    def narrowed(frame, places, folder):
        layer = make(*with_strangers(frame, places), folder)
        assert layer.setSubsetString('"key" >= 0')
        return layer

    return narrowed


def joined_and_virtual(frame, places, folder):
    """Only the key is the layer's own, and the numbers are expressions of joined fields."""
    numbers = [name for name in NUMBERS if name in frame]
    table = make_layer(frame.rename(columns={name: f"{name} 2" for name in numbers})[::-1])
    QgsProject.instance().addMapLayer(table)
    layer, join = make_layer(frame[["key"]], places), QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    join.setPrefix("")
    assert layer.addJoin(join)
    for name in numbers:
        layer.addExpressionField(f'"{name} 2" + 0 * $x', QgsField(name, FIELD_TYPES[float]))
    return layer


def mixed_line_ends(text):
    return text.replace("\n", "\r\n", 20)


def separated_coordinates(frame, places, folder):
    frame.assign(x=[f"{x:,.1f}" for x in places[:, 0]], y=places[:, 1]).to_csv(folder / "s.csv", index=False)
    return delimited(folder / "s.csv")


def utf16_path(frame, places, folder):
    frame.to_csv(folder / "s.csv", encoding="utf-16")
    return str(folder / "s.csv")


SAME = {
    "thousands and currency": as_text("${:,.8f}".format),
    "decimal commas": as_text(lambda number: f"{number:,.8f} €".translate(str.maketrans(",.", ".,"))),
    "full width": as_text(lambda number: f"{number:,.8f}円".translate(FULL_WIDTH)),
    "multi-points with z and m": as_shapes("MultiPointZM", "(({x} {y} 30 2))"),
    "polygons": as_shapes("MultiPolygon", "((({w} {s}, {e} {s}, {e} {n}, {w} {n}, {w} {s})))"),
    "polygons with a spike": as_shapes("Polygon", "(({w} {s}, {e} {s}, {e} {n}, {e} 0, {e} {n}, {w} {n}, {w} {s}))"),
    "no crs": lambda frame, places, folder: make_layer(frame, places, crs=None),
    "filtered geopackage": filtered(as_file(".gpkg")),
    "shapefile": as_file(".shp"),
    "geojson": as_file(".geojson"),
    "filtered european csv": filtered(
        as_csv(settings="delimiter=;&decimalPoint=,", encoding="utf-8-sig", sep=";", decimal=",")
    ),
    "spreadsheet": spreadsheet,
    "joined and virtual fields": joined_and_virtual,
}

# The maker, a part of the message, and whether only a tool that needs places minds.
REFUSED = {
    "metres as degrees": (lambda frame, places, _: make_layer(frame, places, "EPSG:4326"), "do not fit its CRS", True),
    "degrees without a crs": (lambda frame, places, _: make_layer(frame, places / 1e5, None), "could be degrees", True),
    "no geometry": (lambda frame, places, _: make_layer(frame), "Create points layer from table", True),
    "mixed line ends": (as_csv(mixed_line_ends), "mixes kinds of line ends", False),
    "open quote": (as_csv(lambda text: text.replace("\n", '\n"', 1)), "line 2 of 地価 'new' 1.csv is never", False),
    "separators in coordinates": (separated_coordinates, "Remove thousands separators", False),
    "utf-16 layer": (as_csv(encoding="utf-16"), "Save it as UTF-8", False),
    "utf-16 path": (utf16_path, "Save it as UTF-8", False),
}
