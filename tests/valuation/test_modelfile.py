import json
import struct
import tracemalloc
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from valuation.kinds import CORRELATED_KINDS, KINDS, promotion

from spatial_hedonic_plugin import InputError, Neighbours, load_model, save_model
from spatial_hedonic_plugin.network.networks import Networks
from spatial_hedonic_plugin.stored import BY_CLASS

FOLDER = Path(__file__).parents[1] / "data" / "models"
KEPT = sorted(FOLDER.glob("*.shmodel"))
LAG = FOLDER / "lag_1.shmodel"
CORRELATED = FOLDER / "networkmodel_correlated_2.shmodel"
each_file = pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)


def answers(path):
    return {key: pd.DataFrame(table) for key, table in json.loads(path.with_suffix(".json").read_text()).items()}


def predicted(model, rows):
    return model.predict(rows, rows[["x", "y"]])


@pytest.fixture
def altered(tmp_path):
    """A copy of a model file, after `change(head, members)`."""

    def write(change=lambda head, members: None, source=LAG, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(source) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        head = json.loads(members.pop("model.json"))
        change(head, members)
        with zipfile.ZipFile(tmp_path / "altered.shmodel", "w", method) as archive:
            for name, content in {"model.json": json.dumps(head), **members}.items():
                archive.writestr(name, content)
        return tmp_path / "altered.shmodel"

    return write


def refusal_within_4_mb(path):
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            load_model(path)
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()
    return str(caught.value)


def test_every_kind_has_a_kept_file():
    assert {path.stem.rpartition("_")[0] for path in KEPT} >= {*KINDS, *CORRELATED_KINDS}


@each_file
def test_a_kept_file_still_predicts_what_it_did(path):
    model, then = load_model(path), answers(path)
    assert_allclose(predicted(model, then["rows"])[list(then["values"])], then["values"], rtol=1e-10, atol=1e-10)
    bands = pd.DataFrame(model.main.engine.bands(then["rows"][["x", "y"]].to_numpy()))
    assert_allclose(bands[list(then["bands"])], then["bands"], rtol=1e-8, atol=1e-10)


def test_a_kept_file_still_gives_its_scenario_and_its_doubts():
    scenario, then = promotion(load_model(CORRELATED)), answers(CORRELATED)
    assert_allclose(scenario.bands[list(then["scenario"])], then["scenario"], rtol=1e-8)
    assert [[doubt.network, doubt.code] for doubt in scenario.doubts] == then["doubts"].to_numpy().tolist()


def leaves(value):
    if isinstance(value, Neighbours):  # its rule is the plugin's own, made from these settings
        value = (value.kind, value.settings, value.standardise)
    if isinstance(value, Networks):
        value = value.tiers
    if is_dataclass(value):
        assert type(value) in BY_CLASS
        assert not hasattr(value, "__post_init__")
        value = tuple(getattr(value, attribute.name) for attribute in fields(value))
    if isinstance(value, dict):
        value = tuple(value.items())
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = tuple(value)
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, tuple) else [value]


@each_file
def test_a_loaded_model_is_plain_data(path):
    assert set(map(type, leaves(load_model(path)))) <= {
        type(None),
        bool,
        int,
        float,
        str,
        np.ndarray,
        sparse.csr_matrix,
    }


@pytest.mark.parametrize(
    "change",
    [
        lambda head, _: head.update(kind="another program's"),
        lambda head, _: head["model"].update(kind="builtins.dict"),
        lambda head, _: head["model"].update(predict=1),
        lambda head, _: head["model"].update(plane="EPSG:4326"),
        lambda head, _: head.update(model=head["model"]["predictors"][0]),
        lambda head, _: head["arrays"][0].update(type="|O"),
        lambda head, _: head["arrays"][0].update(shape=[10**9, 10**9]),
        lambda head, _: head["arrays"][0].update(shape=[-1]),
        lambda head, members: (head["arrays"][0].update(shape=[10**12, 0]), members.update({"arrays/0": b""})),
        lambda _, members: members.pop("arrays/1"),
        lambda _, members: members.update({"model.json": "[" * 100_000}),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(altered, change):
    assert "is damaged, or is not a model file" in refusal_within_4_mb(altered(change))


@pytest.mark.parametrize("content", [b"", b"price,age\n1,2\n", b"PK\x05\x06" + bytes(18)])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "m").write_bytes(content)
    assert "is not a model file" in refusal_within_4_mb(tmp_path / "m")
    assert "There is no model file" in refusal_within_4_mb(tmp_path)


def test_a_newer_file_is_refused_unless_it_holds_nothing_new(altered):
    assert "Update the plugin" in refusal_within_4_mb(altered(lambda head, _: head.update(format=99)))
    grown = altered(lambda head, _: head.update(written_by="99.0.0", model={**head["model"], "more": 1}))
    assert "Update the plugin" in refusal_within_4_mb(grown)
    assert load_model(altered(lambda head, _: head.update(written_by="99.0.0"))).target == "price"


def test_a_zip_bomb_is_refused_without_being_unpacked(altered):
    path = altered(lambda _, members: members.update({"model.json": bytes(30_000_000)}))
    assert "would unpack to 29 MB" in refusal_within_4_mb(path)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 1000)  # the directory now understates it
    path.write_bytes(content)
    assert "is damaged" in refusal_within_4_mb(path)
    assert "is damaged" in refusal_within_4_mb(altered(method=zipfile.ZIP_BZIP2))


def test_a_true_model_that_packs_like_a_bomb_is_saved_so_that_it_loads(tmp_path):
    model = load_model(LAG)
    save_model(replace(model, options={"zeros": np.zeros(2_200_000)}), tmp_path / "m")
    assert load_model(tmp_path / "m").options["zeros"].shape == (2_200_000,)


def test_a_file_with_changed_bytes_is_refused_or_predicts_the_same(tmp_path):
    random, whole, then = np.random.default_rng(0), LAG.read_bytes(), answers(LAG)
    refused = 0
    for attempt in range(300):
        content = bytearray(whole[: random.integers(1, len(whole))] if attempt % 10 == 0 else whole)
        content[random.integers(len(content))] ^= 1 << int(random.integers(8))
        (tmp_path / "m").write_bytes(content)
        try:
            model = load_model(tmp_path / "m")
        except InputError:
            refused += 1
            continue
        assert_allclose(predicted(model, then["rows"])["value"], then["values"]["value"], rtol=1e-10)
    assert refused > 250


def slots(node):
    """Every container in a JSON tree, with each of its keys."""
    for key in node if isinstance(node, dict) else range(min(len(node), 8)):
        yield node, key
        if isinstance(node[key], (dict, list)):
            yield from slots(node[key])


def objects(head, kind):
    return [node for node, key in slots(head) if key == "kind" and node[key] == kind]


NEW_KEYS = {
    "station_effects": ["doubts"],
    "predictor": ["placebo_p"],
    "fine_scale_surface": ["smooth", "fine_scale", "bands"],
    "fine_scale": ["built_up", "coefficients", "offset", "kriging"],
    "built_up": ["spacing", "bounds", "means", "rotation"],
    "place_spacing": ["places"],
    "place_kriging": ["places", "means", "noise", "scales", "covariance", "nugget"],
    "residual_covariance": ["short_variance", "short_range", "long_variance", "long_range", "spot_variance"],
}


@pytest.mark.parametrize(("kind", "key"), [(kind, key) for kind, keys in NEW_KEYS.items() for key in keys])
def test_damaged_contents_of_format_2_are_refused(altered, kind, key):
    for junk in ("x", ["x"], {"kind": "unknown"}):
        path = altered(lambda head, _, junk=junk: objects(head, kind)[0].update({key: junk}), CORRELATED)
        assert "is damaged" in refusal_within_4_mb(path)


@pytest.mark.parametrize("key", ["means", "noise", "scales"])
def test_mean_residuals_that_do_not_match_their_places_are_refused(altered, key):
    def shorten(head, members):
        position = objects(head, "place_kriging")[0][key]["position"]
        head["arrays"][position]["shape"][0] -= 1
        members[f"arrays/{position}"] = members[f"arrays/{position}"][:-8]

    assert "is damaged" in refusal_within_4_mb(altered(shorten, CORRELATED))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@each_file
def test_a_file_with_changed_contents_is_refused_or_can_predict(altered, path):
    random, rows = np.random.default_rng(0), answers(path)["rows"]
    junk = [None, -1, 10**12, 0.5, "", "x", [], {}, True, {"kind": "array", "position": 0}]

    def change(head, _):
        found = list(slots(head))
        node, key = found[random.integers(len(found))]
        node[key] = junk[random.integers(len(junk))]

    refused = 0
    for _ in range(25):
        try:
            assert len(predicted(load_model(altered(change, path)), rows)) == len(rows)
        except InputError:
            refused += 1
    assert refused > 0
