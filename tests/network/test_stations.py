import numpy as np
import pandas as pd
import pytest

from spatial_hedonic_plugin import InputError, build_networks
from spatial_hedonic_plugin.network.defaults import MAX_STATIONS


def build(xs, options=(), **fields):
    frame = pd.DataFrame(fields, index=range(len(xs)))
    named = {"station_id": "name", "station_size": "size"}
    options = {**{option: field for option, field in named.items() if field in fields}, **dict(options)}
    return build_networks(frame, [(x, 0) for x in xs], **options)


def test_records_merge_when_close_or_of_one_name_within_walking_distance():
    stations = build([0, 100, 100, 2000, 2400, 5000, 5400], name=list("baaccde")).stations
    assert stations.ids == ("a", "c", "d", "e")
    assert stations.of_record.tolist() == [0, 0, 0, 1, 1, 2, 3]
    assert stations.coordinates[:, 0].tolist() == [50, 2200, 5000, 5400]
    assert stations.first_record[0] in (1, 2)


def test_namesakes_far_apart_get_ids_that_no_other_station_has():
    networks = build([9000, 0, 20_000, 30_000], name=["Park", "Park", "Park (1)", None])
    assert [networks.stations.ids[station] for station in networks.stations.of_record] == [
        "Park (3)",
        "Park (2)",
        "Park (1)",
        "station 1",
    ]
    assert '"name" is empty for 1 station' in networks.warnings[0]


def test_sizes_add_up_but_a_repeated_one_counts_once():
    networks = build([0, 0, 0, 0, 1000], size=[300, 300, 100, None, 100])
    assert networks.stations.size.tolist() == [400, 100]
    assert networks["all"].scale.tolist() == [1, 0.5]


def test_a_missing_or_withheld_size_takes_the_median_of_its_own_network():
    networks = build(
        np.arange(6) * 1000, {"networks": ["fast"]}, size=[1600, 400, 0, 100, 100, None], fast=[1, 1, 1, 0, 0, 0]
    )
    np.testing.assert_allclose(networks["fast"].scale ** 2 * 1600, [1600, 400, 1000])
    np.testing.assert_allclose(networks["all"].scale ** 2 * 1600, [1600, 400, 250, 100, 100, 250])
    assert sum("median" in warning for warning in networks.warnings) == 2


def test_a_station_is_a_stop_if_any_of_its_records_is_marked():
    networks = build([0, 10, 1000, 2000], {"networks": ["fast"]}, name=list("aabc"), fast=["no", "yes", None, "true"])
    assert [(network.name, network.ids) for network in networks] == [("fast", ("a", "c")), ("all", ("a", "b", "c"))]


def test_a_record_without_a_location_belongs_to_no_station():
    networks = build([0, np.nan, 1000], size=[1, -1, 4])
    assert networks.stations.of_record.tolist() == [0, -1, 1]
    assert "1 station record with no location" in networks.warnings[0]


def test_a_chain_of_close_stops_is_merged_with_a_warning():
    assert "lower the merge distance" in build(np.arange(20) * 120).warnings[0]


def test_without_lines_there_is_no_network_dependence():
    networks = build([0, 1000, 2000])
    assert networks["all"].eigenvectors.shape == (3, 0)
    assert "network dependence is left out" in networks.warnings[0]


@pytest.mark.parametrize(
    ("xs", "options", "fields", "message"),
    [
        ([], {}, {}, "no stations: the layer is empty"),
        ([np.nan], {}, {}, "no stations with a location"),
        ([0], {"networks": ["fast"]}, {"fast": [0]}, '"fast" has no stations'),
        ([0], {"networks": ["fast"]}, {"fast": ["often"]}, "true/false"),
        ([0], {"networks": ["fats"]}, {"fast": [1]}, 'Did you mean "fast"'),
        ([0], {"networks": ["All"]}, {"All": [1]}, "name of the network of all stations"),
        ([0], {"all_stations": False}, {}, "There is no network"),
        ([0], {}, {"size": [-3]}, "cannot be negative"),
        ([0], {}, {"size": ["big"]}, "no number above 0"),
        (np.linspace(0, 1, 4000), {}, {}, "Check that the coordinates are metres"),
        (np.arange(MAX_STATIONS + 1) * 1000, {"lines": [[(0, 0), (1, 0)]]}, {}, "may have 15,000"),
    ],
)
def test_bad_stations_are_refused(xs, options, fields, message):
    with pytest.raises(InputError, match=message):
        build(xs, options, **fields)
