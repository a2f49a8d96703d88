"""With correlated residuals, values and bands include the fine scale, and include it once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from valuation.kinds import FLAT_PLACES, FLATS, fitted_to_flats

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin.valuation.bands import bands_of, standard_property

KINDS = ["esf_correlated", "networkmodel_correlated"]


def reloaded(result, folder):
    assert result.details["residuals"] == "correlated"
    sh.save_model(sh.Model.of(result), folder / "m")
    return sh.load_model(folder / "m")


@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_rows_get_the_fits_own_values(kind, tmp_path):
    result = fitted_to_flats(kind)
    model = reloaded(result, tmp_path)
    values = model.predict(FLATS, FLAT_PLACES)
    assert_allclose(values["fitted"], result.values["fitted"], rtol=1e-10)
    assert_allclose(values["location"], result.values["spatial"], atol=1e-10)
    [bands] = bands_of(model, standard_property(model))
    cells = bands.at(FLAT_PLACES)
    assert_allclose(cells[["spatial", "se_spatial"]], result.columns[["spatial", "se_spatial"]], atol=1e-10)
    assert model.main.engine.fine_scale.kriging.at(FLAT_PLACES).residual.std() > 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_is_wider_away_from_the_sales(kind):
    values = sh.Model.of(fitted_to_flats(kind)).predict(FLATS[:2], [FLAT_PLACES[0], (50_000, 0)])
    at_a_sale, far_away = np.log(values["value_high"] / values["value_low"])
    assert far_away > 1.3 * at_a_sale


@pytest.mark.parametrize("kind", [*KINDS, "valuation_correlated"])
def test_local_detail_takes_the_place_of_the_kriged_residual(kind, tmp_path):
    result = fitted_to_flats(kind, **({"local_detail": True} if kind in KINDS else {}))
    model = reloaded(result, tmp_path)
    engine = model.main.engine
    assert engine.fine_scale.kriging is None
    assert_allclose(engine.bands(FLAT_PLACES)["spatial"], result.values["spatial"], atol=1e-10)
    # The fit's `detail` leaves out each row's own sale, and a prediction's does not.
    detail, _ = engine.detail.at(FLAT_PLACES, result.sample.design)
    values = model.predict(FLATS, FLAT_PLACES)
    assert_allclose(values["fitted"] - detail, result.values["fitted"] - result.values["detail"], rtol=1e-10)
    assert_allclose(values["location"] - detail, result.values["spatial"], atol=1e-10)
