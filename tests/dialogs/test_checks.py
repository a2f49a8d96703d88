"""Wrong parameters are refused before the run, and right ones never are."""

import pytest
from qgis.core import QgsProcessingContext, QgsProject, QgsProperty
from tools.support import contents, make_layer, save
from untidy.table import PLACES, SALES, TOOLS, files, town

from algorithms.groups import model

WRONG = [
    ("diagnose", {"TARGET": "prize"}, 'Did you mean "price"?'),
    ("diagnose", {"PREDICTORS": "age;price"}, '"price" is the price'),
    ("diagnose", {"OTHER_TARGETS": "age"}, '"age" is the price'),
    ("diagnose", {"SPLIT_BY": "use"}, '"use" splits the fits'),
    ("diagnose", {"CATEGORIES": "floor_area"}, "both as a logged predictor and as a category"),
    ("diagnose", {"OTHER_THRESHOLDS": "1,000"}, "OTHER_THRESHOLDS must be metres"),
    ("diagnose", {"NEIGHBOURS": 6}, "need a layer of lines"),
    ("diagnose", {"NEIGHBOURS": 4}, "needs polygons"),
    ("diagnose", {"REPORT": "/no/such/folder/r.html"}, "folder does not exist"),
    ("spatialregression", {"ROBUST": True}, "estimate by moments"),
    ("spatialregression", {"REGIME": "zone"}, 'no field "zone"'),
    ("esf", {"ESTIMATOR": 1, "SMOOTH": "age"}, "lasso takes no smooth terms"),
    ("esf", {"ESTIMATOR": 1, "GROUPS": "key"}, "lasso takes no smooth terms"),
    ("esf", {"ESTIMATOR": 1, "EIGENVALUE_RATIO": 1}, "below 1"),
    ("esf", {"VARYING": "key"}, "not among the predictors"),
    ("esf", {"SMOOTH": "key"}, "not among the predictors"),
    ("esf", {"KERNEL_RANGE": 0}, "kernel range must be"),
    ("eigenvectors", {"EIGENVECTORS": 10**6}, "number of eigenvectors"),
    ("valuation", {"EIGENVECTORS": 10**6}, "number of eigenvectors"),
    ("gwr", {"GLOBAL_TERMS": "key"}, "not among the predictors"),
    ("gwr", {"SPATIAL_LAG": True, "NEIGHBOURS": 6}, "need a layer of lines"),
    ("gwr", {"LOCATION_ESTIMATES": "memory:"}, "needs places to estimate at"),
    ("quantile", {"QUANTILES": "low,high"}, "QUANTILES must be numbers"),
    ("quantile", {"QUANTILES": "25,50"}, "A quantile must be from"),
    ("quantile", {"BOOTSTRAP": 3}, "bootstrap takes from"),
    ("quantile", {"VARYING": "key"}, "not among the predictors"),
    ("networkmodel", {"TRAVEL_TIMES": "STATIONS"}, "Both lines and a table"),
    ("networkmodel", {"TRAVEL_TIMES": "STATIONS", "LINES": None, "STATION_ID": None}, "needs the stations' id"),
    ("networkmodel", {"ALL_STATIONS": False}, "There is no network"),
    ("networkmodel", {"NETWORKS": "rapid"}, 'no field "rapid"'),
    ("networkmodel", {"SPEED_FIELD": "kmh"}, 'no field "kmh"'),
    ("networkmodel", {"WALKING_SPEED": 0}, "above 0"),
    ("networkmodel", {"RANGES": "bus=300"}, 'RANGES holds "bus=300"'),
    ("networkmodel", {"RANGES": None, "SMOOTH_RANGES": True}, "Smoothing ranges needs"),
    ("networkmodel", {"VARYING": "key"}, "not among the predictors"),
    ("spillover", {"RANGES": "far"}, 'RANGES holds "far"'),
    ("stationnetwork", {"STATION_SIZE": "riders"}, 'no field "riders"'),
    ("moran", {"SIGNIFICANCE": 5}, "significance level"),
    ("moran", {"FIELD": "residual"}, 'no field "residual"'),
    ("weights", {"ID_FIELD": "id"}, 'no field "id"'),
    ("predict", {"LEVEL": 0.9}, "LEVEL is in per cent"),
    ("predict", {"INPUT": "STATIONS"}, 'no field "age"'),
    ("surfaces", {"PROPERTY": "age"}, "PROPERTY must give each field once"),
    ("surfaces", {"PROPERTY": "age=old"}, "must be a number"),
    ("compare", {"FOLDS": 2}, "name the field that holds the period"),
    ("compare", {"PERIOD_FIELD": "key"}, "only when the latest period is held out"),
    ("compare", {"INPUT": "STATIONS"}, 'no field "price"'),
    ("ratiostudy", {"VALUE": "price"}, "both as the value and as the price"),
    ("scenario", {"BANDS": "1000;500"}, "rising distances"),
    ("scenario", {"QUANTITY": "area"}, 'no field "area"'),
]
# Each is ignored, or can be judged only on the data.
HARMLESS = [
    ("diagnose", {"ID_FIELD": "no such field", "PREDICTORS": "age;floor_area;use"}),
    ("spatialregression", {"ROBUST": True, "MODEL": 1}),
    ("esf", {"EIGENVALUE_RATIO": 1, "VARYING": "use"}),
    ("gwr", {"NEIGHBOURS": 6, "LOCATION_NAME": "no such field", "SEARCH_SAMPLE": 1}),
    ("networkmodel", {"SMOOTH_RANGES": True, "LINES": None}),
    ("valuation", {"ALL_STATIONS": False, "LINES": "LINES"}),
]


def checked(provider, tool, parameters):
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return provider.algorithm(tool).create().checkParameterValues(parameters, context)


def changed(parameters, change):
    """A value such as "STATIONS" stands for that layer of the town."""
    layers = town()
    return {**parameters, **{name: layers.get(value, value) for name, value in change.items()}}


@pytest.mark.parametrize(("tool", "change", "words"), WRONG)
def test_a_wrong_combination_is_refused_in_the_words_of_the_run(provider, run, given, tool, change, words):
    parameters = changed(given(tool), change)
    accepted, message = checked(provider, tool, parameters)
    assert not accepted
    assert words in message
    assert message.startswith(run(tool, **parameters).error)


@pytest.mark.parametrize("tool", TOOLS)
def test_right_parameters_are_accepted_and_nothing_is_written(provider, given, tmp_path, tool):
    outputs = {name: str(path) for name, path in files(tool, tmp_path).items()}
    assert checked(provider, tool, {**given(tool), **outputs}) == (True, "")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(("tool", "change"), HARMLESS)
def test_what_can_run_is_not_refused(provider, run, given, tool, change):
    parameters = changed(given(tool), change)
    assert checked(provider, tool, parameters) == (True, "")
    assert run(tool, **parameters).ok


@pytest.mark.parametrize("tool", ["diagnose", "spatialregression", "esf", "gwr", "quantile", "networkmodel", "moran"])
def test_the_check_looks_at_no_rows(provider, run, given, tool):
    parameters = given(tool, INPUT=make_layer(SALES.assign(price="unknown"), PLACES))
    assert checked(provider, tool, parameters) == (True, "")
    assert not run(tool, **parameters).ok


def test_expressions_are_evaluated(provider, given):
    def estimator(expression):
        values = {"ESTIMATOR": QgsProperty.fromExpression(expression), "SMOOTH": QgsProperty.fromExpression("'age'")}
        return checked(provider, "esf", {**given("esf"), **values})

    assert estimator("1 - 1") == (True, "")
    assert "lasso" in estimator("2 - 1")[1]


def test_a_weights_file_needs_its_id_field(provider, run, given, tmp_path):
    path = run("weights", **given("weights"), ID_FIELD="key", WEIGHTS=tmp_path / "w.gal")["WEIGHTS"]
    parameters = {**given("moran", INPUT=make_layer(SALES.rename(columns={"key": "n"}), PLACES)), "WEIGHTS": path}
    accepted, message = checked(provider, "moran", parameters)
    assert not accepted
    assert message.endswith('Choose ID_FIELD.\n\nID_FIELD is "Id field for the weights file".')
    assert checked(provider, "moran", {**parameters, "ID_FIELD": "n"}) == (True, "")


def test_a_large_model_is_left_for_the_run(provider, run, given, monkeypatch):
    monkeypatch.setattr(model, "QUICK_BYTES", 0)
    for tool in ("predict", "surfaces", "compare", "scenario"):
        assert checked(provider, tool, given(tool)) == (True, "")
    parameters = changed(given("predict"), {"INPUT": "STATIONS"})
    assert checked(provider, "predict", parameters) == (True, "")
    assert 'no field "age"' in run("predict", **parameters).error


def test_qgis_process_refuses_before_it_reads(qgis_process, given, tmp_path):
    parameters = {**given("spatialregression"), "OUTPUT": tmp_path / "o.gpkg", "ROBUST": "true"}
    parameters["INPUT"] = save(parameters["INPUT"], tmp_path / "in.gpkg")
    error = qgis_process("spatialregression", **parameters).error
    assert "while checking parameter values" in error
    assert "estimate by moments" in error
