from html.parser import HTMLParser

import pytest

from spatial_hedonic_plugin import build_networks, fit_network_models, make_samples, simulate_city


def _networks(city, stations=None, networks=("major",), **options):
    routes = {"lines": city.lines, "line_fields": city.line_fields, "speed_field": "speed_kmh"}
    return build_networks(
        city.stations if stations is None else stations,
        city.station_coordinates,
        networks=networks,
        **{"station_id": "name", "station_size": "passengers", **routes, **options},
    )


def _fit(city, sales=None, *, sample=None, networks=None, **options):
    terms = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
    samples = make_samples(city.sales if sales is None else sales, city.coordinates, **{**terms, **(sample or {})})
    return fit_network_models(samples, _networks(city, **(networks or {})), eigenvectors=25, **options)


@pytest.fixture(scope="session")
def fit_city():
    """Fits a simulated city. `sample` and `networks` hold options for those two steps."""
    return _fit


@pytest.fixture(scope="session")
def city():
    return simulate_city(sales=2400, seed=1, years=3)


@pytest.fixture(scope="session")
def study(city):
    return _fit(city, choose="full")


@pytest.fixture(scope="session")
def years(city):
    sales = city.sales.assign(price=city.sales["price"].mask(city.sales.index < 7))
    return _fit(city, sales, sample={"split_by": "year"}, smooth_ranges=True)


@pytest.fixture(scope="session")
def correlated():
    """Two years with correlated residuals."""
    city = simulate_city(sales=1200, seed=1, years=2)
    return _fit(city, sample={"split_by": "year"}, residuals="correlated", choose="full", placebos=19)


@pytest.fixture(scope="session")
def flat_city():
    return simulate_city(sales=500, seed=1, network_effects=False)


class Page(HTMLParser):
    """A report as a browser reads it: its tags, its text, and the cells of each table row."""

    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.rows = []
        self._pieces = []
        self._in_cell = False
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())
        self.images = [attributes for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("th", "td"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        self._pieces.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, start):
        return next(row for row in self.rows if row[0].startswith(start))


@pytest.fixture(scope="session")
def read_page():
    return Page
