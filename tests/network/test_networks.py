"""Eigenvectors, networks on lines of their own, tables of travel times, and what must not matter."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

from spatial_hedonic_plugin import Cancelled, InputError, build_networks, simulate_city
from spatial_hedonic_plugin.network.spillover import spillover_table
from spatial_hedonic_plugin.network.tables import record_table, travel_time_table

OPTIONS = {"station_id": "name", "station_size": "passengers", "networks": ["major", "red"]}


@pytest.fixture(scope="module")
def town():
    """The simulated city, with second records, a namesake, a remote stop and a network on lines of its own."""
    city = simulate_city(sales=10, seed=3)
    stations = city.stations[["name", "passengers", "major"]]
    stations = pd.concat([stations, stations[:6], stations[20:21]], ignore_index=True)
    stations["red"] = stations["name"].str.match("Red|Loop")
    places = np.vstack([city.station_coordinates, city.station_coordinates[:6] + 120, [(60_000, 0)]])
    return stations, places, city.lines, city.line_fields.assign(red=[1, 0, 0, 1])


def from_lines(stations, places, lines, fields, **options):
    return build_networks(
        stations, places, lines=lines, line_fields=fields, speed_field="speed_kmh", **OPTIONS, **options
    )


def from_table(rows, names="abcd", xs=None, **options):
    table = pd.DataFrame(rows, columns=["origin", "destination", "minutes", "network"][: len(rows[0])])
    places = [(x, 0) for x in xs or range(0, 1000 * len(names), 1000)]
    return build_networks(pd.DataFrame({"name": list(names)}), places, station_id="name", travel_times=table, **options)


def assert_identical(found, expected):
    assert [network.name for network in found] == [network.name for network in expected]
    for one, other in zip(found, expected):
        for attribute in ("ids", "coordinates", "scale", "time_range", "eigenvalues", "eigenvectors"):
            np.testing.assert_array_equal(getattr(one, attribute), getattr(other, attribute))


def test_eigenvectors_are_those_of_the_centred_proximity_matrix(town):
    networks = from_lines(*town)
    for network in networks:
        minutes, count = networks.minutes(network.name), len(network)
        longest = minimum_spanning_tree(np.where(np.isfinite(minutes), minutes, 0)).max()
        centring = np.eye(count) - 1 / count
        centred = centring @ (np.exp(-minutes / longest) - np.eye(count)) @ centring
        values = np.linalg.eigvalsh(centred)[::-1]
        assert network.time_range == longest
        np.testing.assert_allclose(network.eigenvalues, values[values > 1e-7])
        np.testing.assert_allclose(
            centred @ network.eigenvectors, network.eigenvectors * network.eigenvalues, atol=1e-9
        )


def test_the_method_for_large_networks_gives_the_same_eigenvectors(monkeypatch):
    minutes = np.random.default_rng(0).uniform(1, 3, 499)
    names = [f"s{index}" for index in range(500)]
    rows = list(zip(names, names[1:], minutes))
    dense = from_table(rows, names)["all"]
    monkeypatch.setattr("spatial_hedonic_plugin.network.dependence._MAX_DENSE", 400)
    large = from_table(rows, names)["all"]
    np.testing.assert_allclose(large.eigenvalues, dense.eigenvalues)
    np.testing.assert_allclose(large.eigenvectors, dense.eigenvectors, atol=1e-8)


def test_only_marked_lines_carry_a_network():
    stations = pd.DataFrame({"fast": [1, 1], "bus": [1, 1]})
    lines = [[(0, 0), (6000, 0)], [(0, 0), (3000, 4000), (6000, 0)]]
    networks = build_networks(
        stations, lines[0], networks=["fast", "bus"], lines=lines, line_fields=pd.DataFrame({"bus": [0, 1]})
    )
    assert [network.time_range for network in networks] == [6, 10, 6]
    with pytest.raises(InputError, match='The network "bus" has no lines'):
        build_networks(stations, lines[0], networks=["bus"], lines=lines, line_fields=pd.DataFrame({"bus": [0, 0]}))


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_and_the_direction_of_lines_change_nothing(town, seed):
    stations, places, lines, fields = town
    random = np.random.default_rng(seed)
    rows, order = random.permutation(len(stations)), random.permutation(len(lines))
    turned = [lines[index][:: random.choice([1, -1])] for index in order]
    shuffled, expected = from_lines(stations.iloc[rows], places[rows], turned, fields.iloc[order]), from_lines(*town)
    assert_identical(shuffled, expected)
    assert (shuffled.notes, shuffled.warnings) == (expected.notes, expected.warnings)
    assert rows[shuffled.stations.first_record].tolist() == expected.stations.first_record.tolist()


def test_turning_and_moving_the_map_changes_no_time(town):
    stations, places, lines, fields = town
    turn = np.array([[np.cos(0.05), np.sin(0.05)], [-np.sin(0.05), np.cos(0.05)]])
    moved = from_lines(stations, places @ turn + 4e6, [line @ turn + 4e6 for line in lines], fields)
    np.testing.assert_allclose(moved.minutes("all"), from_lines(*town).minutes("all"), atol=1e-6)


@pytest.mark.parametrize("all_stations", [True, False])
def test_a_written_table_gives_exactly_the_networks_of_the_lines(town, all_stations):
    networks = from_lines(*town, all_stations=all_stations)
    text = travel_time_table(networks).sample(frac=1, random_state=0).to_csv()
    table = pd.read_csv(io.StringIO(text), dtype=str)
    stations, places = town[:2]
    for ids in (stations["name"], record_table(networks, 0)["station"]):
        again = build_networks(
            stations.assign(name=ids), places, travel_times=table, all_stations=all_stations, **OPTIONS
        )
        assert_identical(again, networks)


def test_missing_pairs_take_the_quickest_chain_and_given_ones_stay():
    networks = from_table([("a", "b", 2), ("c", "b", 0), ("a", "c", 9), ("c", "d", 4)], "abcde")
    assert networks.minutes("all")[0].tolist() == [0, 2, 9, 6, np.inf]
    assert networks.minutes("all")[1, 2] == 0
    assert 'connects 1 station to no other stop: "e"' in networks.warnings[0]


def test_two_directions_are_averaged_and_repeated_rows_do_not_add_up():
    assert from_table([("a", "b", 2), ("a", "b", 2), ("b", "a", 4), ("a", "a", 0)], "ab")["all"].time_range == 3


def test_a_table_may_name_any_record_of_a_merged_station():
    assert from_table([("a", "c", 5), ("b", "c", 4)], "abc", [0, 50, 3000])["all"].time_range == 4


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([("a", "z", 1)], {}, 'missing from the layer: "z"'),
        ([("a", None, 1)], {}, "no origin or destination"),
        ([("a", "b", 1)], {"names": "aba"}, "several stations far apart"),
        ([("a", "b", 1), ("a", "b", 2)], {}, "twice, with 1 and 2 minutes"),
        ([("a", "b", -1)], {}, 'from "a" to "b" is "-1"'),
        ([("a", "b", "soon")], {}, 'is "soon"'),
        ([("a", "b", None)], {}, "empty throughout"),
        ([("a", "b")], {}, 'no field "minutes"'),
        ([("a", "b", 1, "tram")], {}, 'no rows for the network "all"'),
        ([("a", "b", 1)], {"lines": []}, "Choose one"),
    ],
)
def test_a_bad_table_is_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        from_table(rows, **options)


def test_capitals_a_name_cut_by_a_shapefile_and_blank_rows_are_understood():
    table = pd.DataFrame({"ORIGIN": [1, None], "destinatio": ["2", " "], "Minutes": ["7.5", ""]})
    networks = build_networks(pd.DataFrame({"n": [1.0, 2.0]}), [(0, 0), (900, 0)], station_id="n", travel_times=table)
    assert networks["all"].time_range == 7.5


def test_a_table_needs_station_ids():
    with pytest.raises(InputError, match="needs the stations' id field"):
        build_networks(pd.DataFrame(index=[0]), [(0, 0)], travel_times=pd.DataFrame())


def test_a_table_of_absurd_size_is_refused_before_it_is_made(town, monkeypatch):
    monkeypatch.setattr("spatial_hedonic_plugin.network.timetable.MAX_TABLE_ROWS", 1000)
    steps = []
    with pytest.raises(InputError, match="may have 1,000 rows"):
        travel_time_table(from_lines(*town), steps.append)
    assert steps == []


def test_one_long_link_that_sets_the_scale_is_named():
    rows = [(f"s{index}", f"s{index + 1}", 40 if index == 11 else 2) for index in range(12)]
    assert 'from "s11" to "s12"' in from_table(rows, [f"s{index}" for index in range(13)]).warnings[0]


def test_spillovers_follow_equation_3(town):
    networks, sites = from_lines(*town), np.random.default_rng(0).normal(0, 5000, (40, 2))
    table, warnings = spillover_table(networks, sites, {"major": 900, "red": 500}, 2)
    major = networks["major"]
    distance = np.linalg.norm(sites[:, None] - major.coordinates, axis=2)
    nearest, size = distance.argmin(axis=1), networks.stations.size[major.members]
    weight = np.exp(-distance.min(axis=1) / (900 * np.sqrt(size / size.max())[nearest]))
    np.testing.assert_allclose(table["weight_major"], weight)
    np.testing.assert_allclose(table["wev_2_major"], weight * major.eigenvectors[nearest, 1])
    assert "wev_3_all" not in table
    assert -np.log(table["weight_all"]).median() == pytest.approx(1)
    assert ['"all"' in warning for warning in warnings] == [True]


def test_progress_rises_to_one_and_any_step_can_cancel(town):
    steps = []
    from_lines(*town, progress=steps.append)
    assert steps == sorted(steps)
    assert steps[-1] == 1
    for last in steps[::4]:

        def cancel(fraction, last=last):
            if fraction >= last:
                raise Cancelled

        with pytest.raises(Cancelled):
            from_lines(*town, progress=cancel)
