import numpy as np
import pytest

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.space.geoda import read_header, read_weights, write_weights
from spatial_hedonic_plugin.space.neighbours import Neighbours

GAL = "0 4 my layer id\n7 2\n8 100000\n8 1\n7\n9 0\n\n100000 1\n7\n"
GWT = "4\n7 8 1\n7 100000 1\n8 7 1\n100000 7 1\n"
IDS = [100000, 9, 8, 7]
MATRIX = [[0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 1], [1, 0, 1, 0]]
POINTS = np.random.default_rng(0).uniform(0, 1000, (40, 2))


@pytest.mark.parametrize(("name", "text"), [("w.gal", GAL), ("w.GWT", GWT)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ids", [IDS, np.array(IDS, dtype=float), ["100000", "09", " 8", "007"]])
def test_files_are_read_however_they_were_saved(tmp_path, name, text, encoding, ids):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").replace("100000", "1e+05").encode(encoding))
    np.testing.assert_array_equal(read_weights(tmp_path / name, ids).toarray(), MATRIX)


@pytest.mark.parametrize(
    ("name", "text", "ids", "message"),
    [
        ("w.gal", "", IDS, "Line 1 .* is missing"),
        ("w.gal", GAL.replace("7 2", "7 3"), IDS, 'Line 3 .* the 3 neighbours of "7"'),
        ("w.gal", GAL.replace("9 0", "8 0"), IDS, 'repeats the id "8"'),
        ("w.gal", GAL, [*IDS, 5], 'no entry for 1 .* "5"'),
        ("w.gal", GAL, IDS[1:], 'names the id "100000"'),
        ("w.gal", GAL, [7, 7, 8, 9], '2 rows of the input have the id "7"'),
        ("w.gal", GAL, [None, 7, 8, 9], "id is empty"),
        ("w.gwt", GWT + "7 8 2", IDS, '"7" to "8" more than once'),
        ("w.gwt", GWT + "9 8 0,5", IDS, "Line 6 .* decimal point"),
        ("w.gwt", GWT + "9 8 -1", IDS, "0 or more"),
        ("w.gwt", GWT, [*IDS, 5], "says 4 rows, but the input has 5"),
        ("w.gwt", "1 4 1\n4 1 1\n", [1, 2, 3, 4], "Line 1 .* the number of rows"),
        ("w.txt", GWT, IDS, "must end in .gal or .gwt"),
    ],
)
def test_a_bad_file_is_refused_with_its_fault(tmp_path, name, text, ids, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_weights(tmp_path / name, ids)


@pytest.mark.parametrize(("name", "text"), [("w.gal", GAL), ("w.gwt", GWT)])
def test_a_damaged_file_gives_valid_weights_or_a_message(tmp_path, name, text):
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        data, at = bytearray(text.encode()), random.integers(len(text))
        data[at : at + random.integers(3)] = random.choice(list(b'0789 \n-e."\xff\0'), random.integers(3)).tolist()
        (tmp_path / name).write_bytes(data)
        try:
            sums = Neighbours.from_file(tmp_path / name, IDS).weights(POINTS[:4]).matrix.sum(axis=1)
            assert np.isin(sums.round(9), (0, 1)).all()
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_gwt_gives_back_unequal_weights_and_a_gal_refuses_them(tmp_path):
    matrix, ids = Neighbours.inverse_distance(150).weights(POINTS).matrix, [f"地{row}" for row in range(40)]
    write_weights(tmp_path / "w.gwt", matrix, ids, "id")
    assert (read_weights(tmp_path / "w.gwt", ids) != matrix).nnz == 0
    with pytest.raises(InputError, match="cannot hold weights that differ"):
        write_weights(tmp_path / "w.gal", matrix, ids, "id")


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("1 4 sales id", "id"),
        (" 0  4  sales  id ", "id"),
        ("4    ", None),
        ("0 4 unknown unknown", None),
        ("0 4 NA NA", None),
    ],
)
@pytest.mark.parametrize(("name", "text"), [("w.gal", GAL), ("w.gwt", GWT)])
def test_every_first_line_that_spdep_reads_is_read(tmp_path, name, text, header, field):
    (tmp_path / name).write_text("\n".join([header, *text.splitlines()[1:]]))
    assert read_header(tmp_path / name) == (4, field)
    np.testing.assert_array_equal(read_weights(tmp_path / name, IDS).toarray(), MATRIX)
