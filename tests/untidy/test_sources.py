"""What the shared reader says about files, and whether the way out that it names works."""

import re
import zipfile
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest
from qgis import processing
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingParameterField, QgsVectorLayer
from tools.support import frame_of, make_layer
from untidy.kinds import FULL_WIDTH, as_csv, delimited
from untidy.table import PLACES, SALES, STATION_PLACES, STATIONS

ARC_SECONDS = (
    'GEOGCS["JGD2000 in seconds",DATUM["Japanese_Geodetic_Datum_2000",SPHEROID["GRS 1980",6378137,298.257222101]],'
    'PRIMEM["Greenwich",0],UNIT["arc-second",4.84813681109536E-06]]'
)


@pytest.fixture
def fit(run, given):
    return lambda layer, **changes: run("diagnose", **{**given("diagnose", INPUT=layer), **changes})


def test_every_field_picker_offers_text_fields(provider):
    pickers = [
        definition
        for tool in provider.algorithms()
        for definition in tool.parameterDefinitions()
        if definition.type() == "field"
    ]
    assert {picker.dataType() for picker in pickers} == {QgsProcessingParameterField.DataType.Any}


def test_rows_that_qgis_drops_are_counted(fit, tmp_path):
    x = [f"{x:,.1f}" if at < 5 else x for at, x in enumerate(PLACES[:, 0])]
    SALES.assign(x=x, y=PLACES[:, 1]).to_csv(tmp_path / "s.csv", index=False)
    layer = delimited(tmp_path / "s.csv")
    layer.setSubsetString('"key" < 80')
    done = fit(layer)
    assert done["ROWS_USED"] == 75
    assert "read only 85 of the 90 rows" in done.warnings[0]


def test_a_row_with_an_unquoted_comma_is_named(fit, tmp_path):
    done = fit(as_csv(lambda text: text.replace("\n", "\n1,", 1))(SALES, PLACES, tmp_path))
    assert "more values than its header" in done.warnings[0]
    assert "line 2." in done.warnings[0]


@pytest.mark.parametrize(
    "make",
    [
        as_csv(lambda text: text + "\n,,,,,,,\n\n"),
        as_csv(lambda text: text.replace("\n", "\r\n").replace("commercial", '"shop,\n""big"""')),
        as_csv(lambda text: 'A "title\n\n' + text, "skipLines=2"),
        as_csv(settings="delimiter=%5Ct&encoding=UTF-16", encoding="utf-16", sep="\t"),
    ],
)
def test_a_sound_text_file_gets_no_warning(fit, make, tmp_path):
    done = fit(make(SALES, PLACES, tmp_path))
    assert (done["ROWS_USED"], done.warnings) == (90, [])


@pytest.mark.parametrize("written", ["{},{:03}", "{}.{:03}", "$ {},{:03}", "{}.{:03}円"])
def test_the_expressions_offered_for_an_ambiguous_number_work(fit, written):
    whole = np.arange(1001, 1091) * 7
    texts = [written.format(*divmod(number, 1000)) for number in whole.tolist()]
    texts = [text.translate(FULL_WIDTH) if "円" in text else text for text in texts]
    layer = make_layer(SALES.assign(**{'the "price"': ["NA", *texts[1:]]}), PLACES)
    message = fit(layer, TARGET='the "price"').error
    formulas = re.search(r"For thousands: (.*)\. For decimals: (.*)\.", message).groups()
    for formula, expected in zip(formulas, (whole, whole / 1000)):
        given = {"INPUT": layer, "FIELD_NAME": "new", "FIELD_TYPE": 0, "FORMULA": formula, "OUTPUT": "memory:"}
        numbers = frame_of(processing.run("native:fieldcalculator", given)["OUTPUT"])["new"]
        np.testing.assert_allclose(numbers, [np.nan, *expected[1:]])


@pytest.mark.parametrize("twin", ["Shop", "ｓｈｏｐ"])
@pytest.mark.parametrize(("tool", "role"), [("esf", "CATEGORIES"), ("diagnose", "SPLIT_BY"), ("ratiostudy", "BY")])
def test_labels_that_look_alike_get_a_warning(run, given, tool, role, twin):
    layer = make_layer(SALES.assign(kind=["shop", twin] * 45), PLACES)
    done = run(tool, **{**given(tool, INPUT=layer), role: "kind"})
    assert done.ok
    assert sum("differ only in case" in warning and twin in warning for warning in done.warnings) == 1


def test_true_and_false_may_be_written_in_any_way(run, given):
    weights = []
    for yes, no in ((True, False), (1, 0), ("Yes", "no"), ("１", None)):
        stations = make_layer(
            STATIONS.assign(major=[yes if is_major else no for is_major in STATIONS["major"]]), STATION_PLACES
        )
        done = run("spillover", **given("spillover", STATIONS=stations), NETWORKS="major")
        weights.append(done.frame("OUTPUT")["weight_major"].tolist())
    assert weights[1:] == weights[:-1]


def test_dates_split_the_fits_as_their_text_does(fit, tmp_path):
    dated = SALES.assign(sold=["2020-01-31", "2021-12-01"] * 45)
    text, dates = make_layer(dated, PLACES), as_csv()(dated, PLACES, tmp_path)
    assert dates.fields().field("sold").isDateOrTime()
    tables = [fit(layer, SPLIT_BY="sold", COEFFICIENTS="memory:").frame("COEFFICIENTS") for layer in (text, dates)]
    pd.testing.assert_frame_equal(*tables)


def test_a_category_of_one_row_warns_and_one_of_thousands_is_refused(fit):
    assert "with a single row" in fit(make_layer(SALES.assign(use=["barn", *SALES["use"][1:]]), PLACES)).warnings[0]
    many = pd.concat([SALES] * 23).assign(use=[f"lot {at}" for at in range(2070)])
    assert "2,070 different values" in fit(make_layer(many, np.tile(PLACES, (23, 1)))).error


def test_thousands_of_points_on_one_spot_all_get_a_result(fit):
    crowd = pd.concat([SALES] * 24)
    done = fit(make_layer(crowd, np.vstack([PLACES, np.tile(PLACES[0], (2070, 1))])))
    assert done.frame("OUTPUT")["residual"].count() == 2160


@pytest.mark.parametrize(("saved", "opened"), [("cp932", "UTF-8"), ("cp932", "ISO-8859-1"), ("utf-8", "ISO-8859-1")])
def test_wrongly_decoded_text_gets_a_hint(fit, saved, opened, tmp_path):
    layer = as_csv(settings=f"encoding={opened}", encoding=saved)(SALES.assign(住所="東京都"), PLACES, tmp_path)
    assert "with the encoding that it was saved in" in fit(layer).warnings[0]
    assert "with the encoding that it was saved in" in fit(layer, CATEGORIES="住所").error


def unpacked(archive, stem, folder):
    with zipfile.ZipFile(archive) as model_bytes:
        model_bytes.extractall(
            folder, [name for name in model_bytes.namelist() if re.fullmatch(rf"{stem}\.(sh.|dbf|csv)", name)]
        )
    return folder / stem


def test_the_publishers_shapefile_works_with_its_encoding_and_crs(fit, real_data, tmp_path):
    layer = QgsVectorLayer(f"{unpacked(real_data / 'raw' / 'L01-2013.zip', 'L01-13', tmp_path)}.shp")
    layer.setSubsetString("L01_017 LIKE '041%'")
    fields = {"TARGET": "L01_006", "PREDICTORS": None, "LOG_PREDICTORS": "L01_028", "CATEGORIES": "L01_018"}
    assert "Assign projection" in fit(layer, **fields).error
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4612"))
    assert "encoding" in fit(layer, **fields).error
    layer.setProviderEncoding("Shift_JIS")
    done = fit(layer, **fields)
    assert done["ROWS_USED"] == layer.featureCount() > 200
    assert done.frame("OUTPUT")["L01_019"].str.startswith("宮城県").all()


def test_the_publishers_csv_in_arc_seconds_works_in_both_ways(fit, real_data, tmp_path):
    path = unpacked(real_data / "raw" / "L02-29P-08-01.0a.zip", "L02-29P-2K_08", tmp_path).with_suffix(".csv")
    fields = {"TARGET": "Ｈ２９価格", "PREDICTORS": None, "LOG_PREDICTORS": "駅距離", "CATEGORIES": "用途区分"}
    assert "encoding" in fit(str(path), **fields).error
    address = f"{path.as_uri()}?type=csv&encoding=Shift_JIS&xField={quote('経度')}&yField={quote('緯度')}&crs=EPSG:4612"
    layer = QgsVectorLayer(address, "prices", "delimitedtext")
    formula = re.search(r"make_point\(.*\)", fit(layer, **fields).error).group()
    given = {"INPUT": layer, "OUTPUT_GEOMETRY": 2, "EXPRESSION": formula, "OUTPUT": "memory:"}
    in_degrees = fit(processing.run("native:geometrybyexpression", given)["OUTPUT"], **fields)
    layer.setCrs(QgsCoordinateReferenceSystem.fromWkt(ARC_SECONDS))
    in_seconds = fit(layer, **fields)
    assert in_seconds["ROWS_USED"] == (~frame_of(layer)["用途区分"].eq("_")).sum()
    numbers = [
        {name: value for name, value in done.results.items() if name != "OUTPUT"} for done in (in_seconds, in_degrees)
    ]
    assert numbers[0] == pytest.approx(numbers[1])


def test_arc_seconds_are_measured_as_the_degrees_that_they_stand_for(run, given):
    degrees = np.random.default_rng(0).uniform(0, 0.2, (90, 2)) + np.array([139.6, 35.6])
    layers = make_layer(SALES, degrees, "EPSG:4612"), make_layer(SALES, degrees * 3600, f"WKT:{ARC_SECONDS}")
    first, second = (run("weights", **given("weights", INPUT=layer)).frame("OUTPUT") for layer in layers)
    pd.testing.assert_frame_equal(first, second)


def test_the_publishers_stations_drawn_as_lines_work_with_their_encoding(run, given, real_data):
    stations = QgsVectorLayer(str(real_data / "raw" / "N02-17_Station" / "N02-17_Station.shp"))
    sites = make_layer(SALES[:1], [(139.7671, 35.6812)], "EPSG:6668")
    parameters = {"INPUT": sites, "STATIONS": stations, "STATION_ID": "N02_005", "RANGES": "500", "OUTPUT": "memory:"}
    assert "encoding" in run("spillover", **parameters).error
    stations.setProviderEncoding("Shift_JIS")
    assert run("spillover", **parameters).frame("OUTPUT")["nearest_all"][0].startswith("東京")
