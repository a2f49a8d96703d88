import base64
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from spatial_hedonic_plugin import Cancelled, render_report, summarise
from spatial_hedonic_plugin.report.findings import findings

HOSTILE = "<script>alert(1)</script> $x^$ {{ 7*7 }} 地価 &amp;"


@pytest.fixture(scope="module")
def page(study, read_page):
    return read_page(render_report(study, settings={"SEED": 0}, warnings=["Mind the gap."], command="qgis_process run"))


def test_the_page_opens_with_the_finding(study, page):
    order = [
        findings(summarise(study))[0],
        "1 warning,",
        "Maps",
        "Which networks matter",
        "Mind the gap.",
        "qgis_process run",
    ]
    positions = [page.text.index(text) for text in order]
    assert positions == sorted(positions)
    assert all(note in page.text for note in study.main.details["network_notes"])


def test_the_page_needs_nothing_else(page):
    assert not {"script", "link", "iframe", "object"} & {tag for tag, _ in page.tags}
    assert [attributes["href"] for tag, attributes in page.tags if tag == "a"] == ["#warnings"]
    assert "url(" not in page.text
    assert len(page.images) == 4 + 6 + 3  # decay and profile, maps, residuals
    for image in page.images:
        kind, _, data = image["src"].partition(",")
        assert kind == "data:image/png;base64"
        assert base64.b64decode(data).startswith(b"\x89PNG")


def test_the_candidate_models_are_listed_from_the_lowest_bic(study, page):
    bics = {fit.name: fit.statistics["bic"] for fit in study.main.fits}
    rows = [(row[0].removesuffix("reported here"), *row[1:]) for row in page.rows]
    shown = [(row[0], float(row[1].replace(",", "").replace("−", "-"))) for row in rows if row[0] in bics]
    assert shown == [(name, round(bics[name], 1)) for name in sorted(bics, key=bics.get)]


def test_the_station_with_the_largest_effect_comes_first(study, page):
    stations = study.main.tables["stations"].query("network == 'major'")
    top = stations.loc[stations["effect_near"].abs().idxmax()]
    first = page.rows[page.rows.index(page.row('Station of "major"')) + 1]
    assert first[:2] == [top["station"], f"+{top['percent_near']:.0f}%"]
    assert first[3] == f"{top['near_distance']:.0f} m"


def test_repeated_fits_get_the_papers_plots(years, read_page):
    page = read_page(render_report(years))
    titles = {image["alt"].removeprefix("Plot: ") for image in page.images}
    assert {"What the networks add", 'Range of "all" at its largest station', "network[major]", "age"} <= titles
    for result in years.results:
        effect = result.fits[-1].coefficients["network[major]"]["estimate"]
        assert page.row(result.sample.group)[3] == f"+{100 * math.expm1(effect):.0f}%"
    assert "2,393 rows used, 7 left out: price is empty." in page.text


@pytest.mark.filterwarnings("error:Glyph")
def test_users_text_stays_text(flat_city, fit_city, read_page):
    city = flat_city
    names = {role: f"{role} {HOSTILE}" for role in ("price", "age", "use", "major")}
    sales = city.sales.assign(use=city.sales["use"] + HOSTILE, side=np.tile(["_$a$ 東", "$b^$ <b>"], 250))
    stations = city.stations.assign(name=city.stations["name"] + HOSTILE).rename(columns=names)
    study = fit_city(
        city,
        sales.rename(columns=names),
        sample={
            "target": names["price"],
            "predictors": [names["age"]],
            "categories": [names["use"]],
            "split_by": "side",
        },
        networks={"stations": stations, "networks": [names["major"]]},
        choose="full",
    )
    page = read_page(render_report(study, settings={HOSTILE: [HOSTILE]}, warnings=[HOSTILE], command=HOSTILE))

    assert "script" not in {tag for tag, _ in page.tags}
    for text in (*names.values(), f"commercial{HOSTILE}", f"Central{HOSTILE}", "$b^$ <b>"):
        assert text in page.text
    assert page.text.count("<script>") == page.text.count(HOSTILE)


def test_a_run_without_networks_or_logs_has_no_word_of_them(flat_city, fit_city, read_page):
    page = read_page(render_report(fit_city(flat_city, sample={"log_target": False})))
    assert "How far the stations reach" not in page.text
    assert "log scale" not in page.text
    assert "%" not in page.row("age")[1]


def test_stations_without_lines_or_sizes_and_a_given_range(city, fit_city, read_page):
    bare = {"networks": [], "lines": None, "line_fields": None, "speed_field": None, "station_size": None}
    page = read_page(render_report(fit_city(city, networks=bare, ranges={"all": 1500.0}, choose="full")))
    assert page.row("Range at the largest station")[1:3] == ["1.5 km", "given"]
    assert not [row for row in page.rows if row[0].startswith("Network dependence")]
    assert "Profile likelihood of the range" not in page.text


def test_a_plain_linear_model_can_be_the_chosen_one(study, read_page):
    fits = [replace(fit, chosen=fit.name == "LM") for fit in study.main.fits]
    fits[0] = replace(fits[0], statistics={**fits[0].statistics, "bic": -1e6})
    page = read_page(render_report(replace(study.main, fits=tuple(fits))))
    assert "BIC prefers LM" in page.text
    assert len(page.images) == 3


def test_a_model_without_sections_gets_the_shared_ones(years, read_page):
    other = replace(years, results=tuple(replace(result, model="another") for result in years.results))
    page = read_page(render_report(other))
    assert all(heading in page.text for heading in ("Effects on the price", "Maps", "Across the 3 fits"))
    assert "Which networks matter" not in page.text


def test_a_report_can_be_made_in_a_thread_and_leaves_matplotlib_as_it_was(study):
    before = dict.copy(matplotlib.rcParams)
    seen = []
    with ThreadPoolExecutor(1) as pool:
        pool.submit(render_report, study, progress=seen.append).result()
    assert dict.copy(matplotlib.rcParams) == before
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)


def test_a_report_can_be_cancelled(study):
    def cancel(fraction):
        if 0 < fraction < 1:
            raise Cancelled

    with pytest.raises(Cancelled):
        render_report(study, progress=cancel)


def test_matplotlib_is_loaded_by_the_first_plot_and_pyplot_never():
    script = (
        "import sys; from spatial_hedonic_plugin.report import html, drawing; html.sections_of('networkmodel');"
        "assert 'matplotlib' not in sys.modules; drawing.picture(drawing.canvas(), '');"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode == 0
