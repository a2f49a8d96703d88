"""Every kind of report, made by a process whose language is Japanese."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from spatial_hedonic_plugin.language import VARIABLE

HERE = Path(__file__).parent
KINDS = sorted(
    {path.stem for path in (HERE.parents[1] / "resources" / "templates").glob("*.html")}
    - {"frame", "page", "parts", "structure"}
)
# Names of papers, products, statistics and units, and what is the same in every language: fields, terms and codes.
NAMES = (
    r"Páez|Frontiers in Sustainable Cities|Standard on Ratio Studies|Spatial Hedonic|Moran's I|not significant|"
    r"\b(high|low)-(high|low)\b|[A-Za-z]+_[a-z_\d]+|\b(price|assessed|age|use|commercial|industrial|residential|major|"
    r"all|intercept|network|rho|sigma|log|exp|lasso|cluster|compare|spatialregression|ols|lag|error|km|fonts-noto-cjk)\b"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    environment = {**os.environ, VARIABLE: "ja", "PYTHONPATH": str(HERE.parents[1])}
    command = [sys.executable, "-W", "error:Glyph", str(HERE / "pages.py"), str(folder)]
    subprocess.run(command, env=environment, check=True)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_no_english_is_left(folder, read_page, kind):
    html = (folder / f"{kind}.html").read_text(encoding="utf-8")
    page = read_page(re.sub("<style>.*</style>", "", html, flags=re.DOTALL).replace("<", " <"))
    text = " ".join([page.text, *(image["alt"] for image in page.images)])

    assert re.findall(r"\b[a-z]{2,}\b|\{\w+}", re.sub(NAMES, "", text, flags=re.ASCII), flags=re.ASCII) == []
    assert ("html", {"lang": "ja"}) in page.tags
    assert "機械翻訳" in text
    assert "「price」が空" in text
