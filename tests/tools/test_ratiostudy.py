import json
from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).parents[1] / "data"


def test_a_table_of_text_gives_the_statistics_of_assesspy(run, tmp_path):
    sales = pd.read_csv(DATA / "baltimore.csv").eval("value = 8 + 1.4 * sqft + 16 * citcou")
    pd.concat([sales, sales[:1].assign(price=None)]).to_csv(tmp_path / "sales.csv", index=False)
    files = {"OUTPUT": tmp_path / "o.gpkg", "REPORT": tmp_path / "r.html", "SUMMARY": tmp_path / "s.json"}
    done = run("ratiostudy", INPUT=tmp_path / "sales.csv", VALUE="value", PRICE="price", BY="citcou;nstor", **files)

    answers = json.loads((DATA / "assesspy.json").read_text())["groups"]
    for name in ("median_ratio", "cod", "prd", "prb"):
        assert done[name.upper()] == pytest.approx(answers["all"][name])
        assert done.frame("OUTPUT")[name][:3].tolist() == pytest.approx([group[name] for group in answers.values()])
    assert json.loads(files["SUMMARY"].read_text())["rows"] == {"used": 211, "left_out": {"price is empty": 1}}
    assert "Ratios vary too much" in files["REPORT"].read_text(encoding="utf-8")
