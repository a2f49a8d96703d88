import json

import numpy as np
import pytest
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject, QgsRenderContext
from tools.support import points_of

from spatial_hedonic_plugin import simulate_city

LAYERS = ("SALES", "STATIONS", "LINES")


def test_the_layers_hold_the_city_of_that_seed_and_its_truth(run, tmp_path):
    files = {name: tmp_path / f"{name}.gpkg" for name in LAYERS}
    done = run("sampledata", SALE_COUNT=200, SEED=7, YEARS=2, **files, TRUTH=tmp_path / "truth.json")
    city = simulate_city(sales=200, seed=7, years=2)
    assert done.frame("SALES")["price"].tolist() == city.sales["price"].tolist()
    centre = points_of(done.layer("STATIONS"))[0]
    np.testing.assert_allclose(points_of(done.layer("SALES")) - centre, city.coordinates, atol=1e-6)
    assert json.loads((tmp_path / "truth.json").read_text()) == {"format": 1, **json.loads(json.dumps(city.truth))}
    assert {source for name in LAYERS for source in done.frame(name)["source"]} == {"simulated"}


def test_the_options_for_residuals_and_blocks_reach_the_layer_and_the_truth(run, tmp_path):
    layers = dict.fromkeys(LAYERS, "memory:")
    done = run(
        "sampledata", SALE_COUNT=60, CORRELATED_RESIDUALS=True, FLATS_PER_BLOCK=4, **layers, TRUTH=tmp_path / "t.json"
    )
    city = simulate_city(sales=60, correlated_residuals=True, flats_per_block=4)
    fields = ["price", "block", "true_block", "true_local"]
    np.testing.assert_allclose(done.frame("SALES")[fields].astype(float), city.sales[fields])
    truth = json.loads((tmp_path / "t.json").read_text())
    assert (truth["flats_per_block"], truth["local_range"]) == (4, 400)


def test_the_true_effects_are_the_spillover_tools_weights_times_the_stations_effects(run):
    city = run("sampledata", SALE_COUNT=100, **dict.fromkeys(LAYERS, "memory:"))
    done = run(
        "spillover",
        INPUT=city.layer("SALES"),
        STATIONS=city.layer("STATIONS"),
        LINES=city.layer("LINES"),
        STATION_ID="name",
        STATION_SIZE="passengers",
        NETWORKS="major",
        RANGES="major=2000;all=1200",
        OUTPUT="memory:",
    )
    sales, stations = done.frame("OUTPUT"), city.frame("STATIONS").set_index("name")
    assert done.warnings == []
    for name in ("major", "all"):
        effect = sales[f"nearest_{name}"].map(stations[f"true_effect_{name}"])
        np.testing.assert_allclose(sales[f"weight_{name}"] * effect, sales[f"true_effect_{name}"])


@pytest.mark.parametrize("name", LAYERS)
def test_a_loaded_layer_is_named_as_simulated_and_draws_every_feature_by_its_class(run, name):
    loaded = QgsProcessingOutputLayerDefinition("memory:", QgsProject.instance())
    done = run("sampledata", SALE_COUNT=100, **{**dict.fromkeys(LAYERS, "memory:"), name: loaded})
    details, layer = done.context.layerToLoadOnCompletionDetails(done[name]), done.layer(name)
    details.postProcessor().postProcessLayer(layer, done.context, None)
    renderer, context = layer.renderer(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    colours = set()
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        colours.add(renderer.symbolForFeature(feature, context).color().name())
    renderer.stopRender(context)
    assert details.name.startswith("Simulated")
    assert len(colours) > 1
