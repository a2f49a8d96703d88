"""Japanese in plots: with a font, with one that matplotlib has not listed, and with none."""

import pytest
from matplotlib import font_manager
from matplotlib.text import Text

from spatial_hedonic_plugin import language
from spatial_hedonic_plugin.report import drawing, fonts

pytestmark = pytest.mark.filterwarnings("error:Glyph")


@pytest.fixture(autouse=True)
def forget_fonts():
    caches = (fonts._cached_fonts, fonts._uncached_fonts)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def plot():
    """Gives the picture, and the labels as they were drawn."""
    axes = drawing.canvas(x=fonts.plot_label("Distance from the station ({unit})", unit="km"), y="地価 $x$")
    axes.plot([0, 1], label="新幹線")
    axes.set_xticks([0, 1])
    axes.set_xticklabels(["東", "Zürich −5"])
    drawing.legend(axes)
    picture = drawing.picture(axes, "")
    return picture, [label for label in axes.figure.findobj(Text) if label.get_text()]


@pytest.mark.parametrize("listed", [True, False], ids=["listed", "installed after matplotlib's list was made"])
def test_every_character_is_in_the_font_that_draws_it(monkeypatch, listed):
    entries = font_manager.fontManager.ttflist
    if not any(entry.name in fonts.CJK_FONTS for entry in entries):
        pytest.skip("no Japanese font is installed")
    if not listed:
        japanese = {entry.fname for entry in entries if entry.name in fonts.CJK_FONTS}
        monkeypatch.setattr(font_manager.fontManager, "ttflist", [e for e in entries if e.fname not in japanese])
    monkeypatch.setenv(language.VARIABLE, "ja")
    picture, labels = plot()

    assert {"駅からの距離（km）", "新幹線", "東"} <= {label.get_text() for label in labels}
    for label in labels:
        font = font_manager.get_font(font_manager.findfont(label.get_fontproperties()))
        assert set(map(ord, label.get_text())) <= set(font.get_charmap())
    assert (picture.note, drawing.font_warnings()) == ("", [])


def test_without_a_font_our_labels_are_english_and_the_users_are_numbered(monkeypatch):
    monkeypatch.setattr(fonts, "CJK_FONTS", ())
    assert drawing.font_warnings() == []
    monkeypatch.setenv(language.VARIABLE, "ja")
    picture, labels = plot()

    assert {"Distance from the station (km)", "Zürich −5", "[1]", "[2]", "[3]"} <= {one.get_text() for one in labels}
    assert picture.note.startswith("[1] 東; [2] 地価 $x$; [3] 新幹線。")
    assert "Noto Sans CJK JP" in picture.note
    assert "Noto Sans CJK JP" in drawing.font_warnings()[0]
