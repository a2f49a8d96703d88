"""The zip, the wheel, and an installation without QGIS."""

import configparser
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import spatial_hedonic_plugin

ROOT = Path(__file__).parents[1]
*BLOCKS, ON_DASK = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
EXAMPLES = "\n".join(BLOCKS)


def files_in(archive):
    with zipfile.ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist() if ".dist-info/" not in name}


def test_zip_and_wheel_hold_the_same_tree(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", tmp_path], check=True)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT], check=True)
    (archive,), (wheel,) = tmp_path.glob("*.zip"), tmp_path.glob("*.whl")
    files = files_in(archive)
    assert files == files_in(wheel)
    metadata = configparser.ConfigParser()
    metadata.read_string(files["spatial_hedonic_plugin/metadata.txt"].decode())
    assert metadata["general"]["version"] == spatial_hedonic_plugin.__version__
    assert f"spatial_hedonic_plugin/{metadata['general']['icon']}" in files


def test_zip_meets_the_plugin_repositorys_rules(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", tmp_path], check=True)
    (archive,) = tmp_path.glob("*.zip")
    files = files_in(archive)
    assert archive.stat().st_size < 25_000_000
    assert {name.split("/")[0] for name in files} == {"spatial_hedonic_plugin"}
    assert {f"spatial_hedonic_plugin/{name}" for name in ("__init__.py", "metadata.txt", "LICENSE")} <= set(files)
    assert {Path(name).suffix for name in files} <= {
        "",
        ".py",
        ".txt",
        ".html",
        ".css",
        ".json",
        ".svg",
        ".png",
        ".model3",
    }
    assert not [name for name in files if re.search(r"\.\.|/\.|\\|__MACOSX|__pycache__", name)]
    with zipfile.ZipFile(archive) as opened:
        assert not [entry for entry in opened.infolist() if entry.external_attr >> 16 & 0o111]
    metadata = configparser.ConfigParser()
    metadata.read_string(files["spatial_hedonic_plugin/metadata.txt"].decode())
    general = dict(metadata["general"])
    assert all(general[key] for key in ("name", "description", "about", "version", "author", "qgisminimumversion"))
    assert {"email", "homepage", "repository", "tracker"} <= set(general)  # the publisher's to fill in


def test_the_readmes_line_builds_the_same_zip_from_a_download_with_python_alone(tmp_path):
    """No git, no make, no installed package, and no tomllib, which Python 3.9 lacks."""
    download = tmp_path / "地価 download"
    for name in ("spatial_hedonic_plugin", "algorithms", "resources", "scripts"):
        shutil.copytree(ROOT / name, download / name)
    for name in ("metadata.txt", "LICENSE"):
        shutil.copy(ROOT / name, download)
    (download / "LICENSE").chmod(0o777)
    for name in (".DS_Store", "._plugin.svg", "Thumbs.db"):
        (download / "resources" / "icons" / name).touch()
    line = re.search(r"^import runpy.*", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE).group()
    code = "import sys; sys.modules['tomllib'] = None; " + line.replace("FOLDER", str(download))
    subprocess.run([sys.executable, "-I", "-S", "-c", code], env={"PATH": ""}, cwd=tmp_path, check=True)
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", tmp_path], check=True)
    (archive,) = (download / "dist").glob("*.zip")
    assert files_in(archive) == files_in(tmp_path / archive.name)
    with zipfile.ZipFile(archive) as opened:
        assert not [entry for entry in opened.infolist() if entry.external_attr >> 16 & 0o111]


def test_installed_from_git_without_qgis_the_manuals_examples_give_the_same_fit(tmp_path):
    """Installs the last commit, with the newest libraries."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python = tmp_path / "venv" / "bin" / "python"
    wanted = f"spatial-hedonic-plugin[dask] @ git+file://localhost{ROOT.as_posix()}"
    subprocess.run([python, "-I", "-m", "pip", "install", "-q", "--no-compile", wanted], check=True)
    (tmp_path / "cluster.py").write_text(ON_DASK + "    print(*(result.sample.split for result in study.results))\n")
    assert len(set(subprocess.check_output([python, "-I", "cluster.py"], cwd=tmp_path, text=True).split())) == 3
    ending = """
import importlib.util, json
print(json.dumps([importlib.util.find_spec("qgis") is None, len(page) > 10_000, result.statistics]))
"""
    printed = subprocess.check_output([python, "-I", "-c", EXAMPLES + ending], cwd=tmp_path, text=True)
    without_qgis, has_report, statistics = json.loads(printed.splitlines()[-1])
    here = subprocess.check_output([sys.executable, "-c", EXAMPLES + ending], cwd=ROOT, text=True)
    assert without_qgis
    assert has_report
    for key in ("bic", "rmse", "range[major]", "range[all]"):
        assert statistics[key] == pytest.approx(json.loads(here.splitlines()[-1])[2][key], rel=1e-4)
