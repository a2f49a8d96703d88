"""The manual's links, and its agreement with the code."""

import re

import pytest
from manual.pages import DOCS, PAGES, ROOT, prose

import spatial_hedonic_plugin
from scripts import api_reference
from scripts.tool_reference import PAGE, reference

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_links_and_anchors_resolve(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(links(ROOT / "README.md")) == set()
    assert set(DOCS.glob("*.png")) - {page.parent / link for page in PAGES for link in links(page)} == set()


@each_page
def test_the_make_targets_exist(page):
    targets = re.findall(r"^([\w.-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    commands = re.findall(r"(?:^|`)make ([a-z][a-z\d. -]*)(?:`|#|$| [A-Z_]+=)", page.read_text("utf-8"), re.MULTILINE)
    assert {word for command in commands for word in command.split()} - set(targets) == set()


def test_the_tool_reference_is_current(provider):
    assert PAGE.read_text(encoding="utf-8") == reference(provider), "run `make docs`"


def test_the_api_reference_is_current():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.reference(), "run `make docs`"


def test_the_python_page_names_every_export():
    words = set(re.findall(r"\w+", prose(DOCS / "python.md")))
    assert set(spatial_hedonic_plugin.__all__) - words == set()


def test_each_tools_section_lists_all_its_parameters(provider):
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE))
    for tool in provider.algorithms():
        rows = set(re.findall(r"^\| \**`(\w+)`", sections[tool.name()], re.MULTILINE))
        assert rows == {parameter.name() for parameter in tool.parameterDefinitions()} - {"VERBOSE_LOG"}, tool.name()
