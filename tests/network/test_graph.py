"""Untidy lines. At the default 60 km/h, a kilometre takes a minute."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import cdist

from spatial_hedonic_plugin import InputError, build_networks
from spatial_hedonic_plugin.network.tables import link_table

WALK = 60 / 4800  # minutes a metre
EAST = [(0, 0), (10_000, 0)]
ENDS = {"a": (0, 0), "b": (10_000, 0)}


def build(stations, lines, speeds=None, **options):
    names, places = zip(*(stations.items() if isinstance(stations, dict) else stations))
    if speeds is not None:
        options.update(line_fields=pd.DataFrame({"speed": speeds}), speed_field="speed")
    return build_networks(pd.DataFrame({"name": names}), places, station_id="name", lines=lines, **options)


def minutes(networks, origin="a", destination="b"):
    ids = networks["all"].ids
    return networks.minutes("all")[ids.index(origin), ids.index(destination)]


def test_time_is_length_divided_by_speed_along_each_line():
    lines = [[(0, 0), (3000, 4000), (6000, 0)], [(6000, 0), (10_000, 0)]]
    assert minutes(build(ENDS, lines, [120, 30])) == pytest.approx(5 + 8)


def test_stations_split_a_line_where_they_snap():
    networks = build({"a": (1234, 300), "b": (7234, -80), "c": (9000, 0)}, [EAST])
    assert minutes(networks) == pytest.approx(6)
    assert networks["all"].time_range == pytest.approx(6)


def test_a_station_beside_a_cut_snaps_to_its_nearest_place_only():
    lines = [[(0, 0), (5000, 0)], [(5000, 0), (10_000, 0)]]
    assert minutes(build({"a": (4900, 400), "b": (10_000, 0)}, lines)) == pytest.approx(5.1)


@pytest.mark.parametrize("copy", [EAST, EAST[::-1], [(0, 0), (3000, 0), (3000, 0), (10_000, 0)]])
@pytest.mark.parametrize("speeds", [[60, 60], [30, 60], [60, 30]])
def test_of_duplicates_the_fastest_counts_once(copy, speeds):
    assert minutes(build({"a": (1000, 0), "b": (9000, 0)}, [EAST, copy], speeds)) == pytest.approx(8)


def test_a_faster_line_counts_only_where_it_overlaps():
    assert minutes(build(ENDS, [EAST, [(2000, 0), (6000, 0)]], [60, 120])) == pytest.approx(8)


@pytest.mark.parametrize("speed", [None, 0, "fast"])
def test_a_line_without_a_speed_takes_the_default(speed):
    networks = build(ENDS, [[(0, 0), (5000, 0)], [(5000, 0), (10_000, 0)]], [100, speed], default_speed=50)
    assert minutes(networks) == pytest.approx(3 + 6)
    assert "default speed of 50" in networks.warnings[0]


@pytest.mark.parametrize("copies", [[], [[(0, 0), (2000, 0), (5000, 0)], [(5030, 0), (7000, 0), (10_000, 0)]]])
def test_a_gap_is_closed_within_the_tolerance_even_between_duplicates(copies):
    lines = [[(0, 0), (5000, 0)], [(5030, 0), (10_000, 0)], *copies]
    networks = build(ENDS, lines)
    assert minutes(networks) == pytest.approx(10)
    assert networks.statistics["gaps_closed"] == 1
    apart = build(ENDS, lines, gap_tolerance=29)
    assert minutes(apart) == np.inf
    assert apart.statistics["parts[all]"] == 2


@pytest.mark.parametrize("end", [0, 20, -20])
def test_an_end_joins_the_middle_of_a_line_that_it_meets_misses_or_overshoots(end):
    networks = build({"a": (0, 0), "b": (4000, 3000)}, [EAST, [(4000, 3000), (4000, end)]])
    assert minutes(networks) == pytest.approx(7 + 2 * max(-end, 0) / 1000)
    assert networks.statistics["junctions"] == 1


@pytest.mark.parametrize("gap", [0, 25])
def test_a_loop_closes_on_itself(gap):
    loop = [(0, 0), (4000, 0), (4000, 4000), (0, 4000), (0, gap)]
    assert minutes(build({"a": (1000, 0), "b": (0, 1000)}, [loop])) == pytest.approx(2)


@pytest.mark.parametrize("vertex", [[], [(5000, 0)]])
def test_lines_that_cross_are_joined_only_by_a_station(vertex):
    lines = [[(0, 0), *vertex, (10_000, 0)], [(5000, -3000), *vertex, (5000, 3000)]]
    stations = {"a": (0, 0), "b": (5000, 3000)}
    assert minutes(build(stations, lines)) == np.inf
    for east, north in [(0, 0), (10, 0), (8, 12)]:
        metres = 5000 + east + np.hypot(east, north) + 3000 - north
        assert minutes(build({**stations, "hub": (5000 + east, north)}, lines)) == pytest.approx(metres / 1000)


def test_lines_cut_at_a_crossing_are_joined_and_reported():
    lines = [[(5000, 0), end] for end in [(0, 0), (10_000, 0), (5000, 3000), (5000, -3000)]]
    networks = build({"a": (0, 0), "b": (5000, 3000)}, lines)
    assert minutes(networks) == pytest.approx(8)
    assert any("only cross there" in note for note in networks.notes)


def test_an_express_beside_a_local_line_neither_joins_it_at_cuts_nor_stops_at_its_stations():
    local = [[(0, 0), (3000, 0)], [(3000, 0), (7000, 0)], [(7000, 0), (10_000, 0)]]
    express = [(-5000, 15), (15_000, 15)]
    networks = build({"a": (1000, 0), "b": (9000, 0)}, [*local, express], [60, 60, 60, 300], gap_tolerance=50)
    assert networks.statistics["gaps_closed"] == 2  # the local line's two loose ends
    assert minutes(networks) == pytest.approx(2 * 1.015 + 2)
    longer = [[(-9000, 0), (0, 0)], *local, [(10_000, 0), (19_000, 0)], [(-5000, 900), *express, (15_000, 900)]]
    assert minutes(build({"a": (1000, 0), "b": (9000, 0)}, longer, [60] * 5 + [300])) == pytest.approx(8)


def test_a_station_between_two_tracks_is_on_both():
    tracks = [[(0, 0), (10_000, 0)], [(3000, 10), (20_000, 10), (20_000, 5000)]]
    assert minutes(build({"a": (4000, 3), "b": (15_000, 7)}, tracks, [10, 60])) == pytest.approx(11)


@pytest.mark.parametrize("second_name", ["hub", "other"])
def test_changing_between_lines_that_do_not_touch_costs_the_walk_and_the_penalty(second_name):
    stations = [("a", (0, 0)), ("hub", (5000, 0)), (second_name, (5000, 240)), ("b", (5000, 3240))]
    networks = build(stations, [EAST, [(5000, 240), (5000, 3240)]], transfer_penalty=4)
    assert minutes(networks) == pytest.approx(5 + 4 + 240 * WALK + 3)
    assert minutes(networks, "a", "hub") == pytest.approx(5)
    assert minutes(networks, second_name, "b") == pytest.approx(3)
    walks = link_table(networks)[0].query("kind == 'walk'")
    assert walks[["origin", "destination", "minutes"]].to_numpy().tolist() == [["hub", second_name, 7.0]]


def test_nobody_walks_beyond_the_transfer_distance_or_beside_a_quicker_ride():
    stations = {"a": (0, 0), "near": (300, 0), "b": (0, 600)}
    networks = build(stations, [EAST, [(0, 600), (0, 5000)]])
    assert minutes(networks) == np.inf
    assert networks.statistics["transfers"] == 0


def test_a_station_far_from_the_lines_is_kept_unconnected():
    networks = build({**ENDS, "lost": (5000, 501)}, [EAST])
    assert minutes(networks, "a", "lost") == np.inf
    assert networks["all"].time_range == pytest.approx(10)
    assert '"lost"' in networks.warnings[0]


def test_lines_without_a_length_are_left_out_and_keep_their_speeds():
    networks = build(ENDS, [[], [(1, 1), (1, 1)], [(0, 0), (np.nan, 0)], EAST], [1, 2, 3, 120])
    assert minutes(networks) == pytest.approx(5)
    assert "3 lines" in networks.warnings[0]


def test_links_join_adjacent_stations_only():
    links, ends = link_table(build({**ENDS, "m": (4000, 0)}, [EAST]))
    assert links[["origin", "destination", "minutes"]].to_numpy().tolist() == [["a", "m", 4.0], ["b", "m", 6.0]]
    assert ends[0].tolist() == [[0, 0], [4000, 0]]


@pytest.mark.parametrize("seed", range(5))
def test_times_on_a_random_tangle_are_those_of_its_own_edge_list(seed):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100_000, (25, 2))
    edges, speeds = random.choice(25, (60, 2)), random.uniform(20, 200, 60)
    direct = np.full((25, 25), np.inf)
    np.minimum.at(direct, tuple(edges.T), cdist(places, places)[tuple(edges.T)] * 0.06 / speeds)
    stations = [(f"s{index}", place) for index, place in enumerate(places)]
    networks = build(stations, list(places[edges]), speeds, gap_tolerance=0, snap_distance=0, transfer_distance=0)
    np.testing.assert_allclose(networks.minutes("all"), floyd_warshall(direct, directed=False), atol=1e-8)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([[(0, 9000), (10_000, 9000)]], {}, "nearest is 9,000 m away"),
        ([], {}, "no lines"),
        ([EAST], {"speeds": [-5]}, "cannot be negative"),
        ([EAST], {"speeds": [5, 6]}, "2 rows of line fields for 1 line"),
        ([EAST], {"speed_field": "kmh"}, 'no field "kmh" in the lines'),
        ([EAST], {"default_speed": 0}, "default speed must be a number above 0"),
        ([EAST], {"gap_tolerance": np.nan}, "gap tolerance must be a number"),
    ],
)
def test_bad_lines_are_refused(lines, options, message):
    with pytest.raises(InputError, match=message):
        build(ENDS, lines, **options)
