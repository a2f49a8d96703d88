"""The command with which a report says how to repeat its run."""

import html
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsField,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from tools.conftest import PRIVATE_QGIS
from tools.support import ORIGIN, make_layer, save

from algorithms import record, shells
from algorithms.compat import FIELD_TYPES, READS_JSON
from algorithms.launcher import launcher
from algorithms.run import Run

# Double quotes are enough for these in cmd. The others need JSON there.
QUOTABLE = [
    "a b",
    "a&b",
    "a|b",
    "a^b",
    "<a>",
    "(a)",
    "$HOME",
    "$(echo a)",
    "`echo a`",
    "it's",
    "it’s",
    "“a”",
    "地価 表",
]
UNQUOTABLE = [
    'say "a" & b',
    "%PATH%",
    "50%",
    "!PATH!",
    "a\nb",
    "a\r\nb",
    "a\tb",
    "a\\",
    'a\\"b',
    "地価　表",
    "a\u2028b",
]
FIELDS = ['say "a" & b', "%PATH% !a! ^", "$HOME `a` it's", "two\r\nlines", "地価", "a;b"]
each_kind = pytest.mark.parametrize("texts", [QUOTABLE, QUOTABLE + UNQUOTABLE], ids=["arguments", "json"])


@pytest.fixture
def echo(tmp_path):
    """A program that prints its arguments, and its standard input if the last is "-"."""
    path = tmp_path / "it's (my) echo"
    code = "import json, sys\nprint(json.dumps([sys.argv[1:], json.load(sys.stdin) if sys.argv[-1] == '-' else None]))"
    path.write_text(f"#!{sys.executable} -IS\n{code}\n")
    path.chmod(0o755)
    return str(path)


def call_with(program, texts):
    return shells.Call(program, "spatialhedonic:tool", {f"P{at}": text for at, text in enumerate(texts)})


def received(shell, script):
    """The values that `echo` was given."""
    if not shutil.which(shell[0]):
        pytest.skip(f"{shell[0]} is not installed")
    arguments, piped = json.loads(subprocess.check_output([*shell, script]))
    assert arguments[:3] == ["run", "spatialhedonic:tool", "-" if piped else "--"]
    return piped["inputs"] if piped else dict(argument.split("=", 1) for argument in arguments[3:])


@pytest.mark.parametrize("shell", ["sh", "bash", "zsh"])
def test_a_posix_shell_passes_every_text_unchanged(echo, shell):
    call = call_with(echo, QUOTABLE + UNQUOTABLE)
    command = shells.posix(call)
    assert command.replace("\n", "").isprintable()
    assert received([shell, "-c"], command) == call.values


@each_kind
def test_powershell_passes_every_text_unchanged(echo, texts):
    call = call_with(echo, texts)
    as_for_a_batch_file = "$PSNativeCommandArgumentPassing = 'Legacy'\n"
    assert received(["pwsh", "-NoProfile", "-Command"], as_for_a_batch_file + shells.powershell(call)) == call.values


def test_cmd_finds_each_argument_within_one_pair_of_quotes():
    """By cmd's rules: within double quotes, it acts only on %, !, a line break and the next quote."""
    call = call_with(r"C:\Program Files\QGIS\bin\qgis_process-qgis.bat", QUOTABLE)
    start, *words = shells.cmd(call).split(" ^\n  ")
    assert start == f'"{call.program}" run spatialhedonic:tool --'
    assert words == [f'"{name}={text}"' for name, text in call.values.items()]


@pytest.mark.parametrize("text", UNQUOTABLE)
def test_cmd_finds_nothing_to_act_on_in_the_json(text):
    call = call_with("q.bat", [*QUOTABLE, text])
    echoed = re.fullmatch(r'echo (.*) \| "q.bat" run spatialhedonic:tool -', shells.cmd(call)).group(1)
    assert echoed.isascii()
    assert echoed.isprintable()
    assert not set(echoed) & set("%!^&|<>()")
    assert echoed.count('"') == 2 + 4 * len(call.values)
    assert json.loads(echoed) == {"inputs": call.values}


def test_what_is_too_long_for_cmd_is_left_to_powershell():
    call = call_with("q.bat", ["a" * 5000, "b" * 5000])
    assert shells.cmd(call) is None
    assert shells.powershell(call).endswith("' | & 'q.bat' run spatialhedonic:tool -")


@pytest.mark.parametrize(
    ("platform", "prefix", "programs", "expected"),
    [
        ("win32", "apps/qgis-ltr", "bin", "bin/qgis_process-qgis-ltr.bat"),
        ("win32", "apps/qgis", "apps/qgis/bin", "bin/qgis_process-qgis.bat"),
        ("darwin", "Contents/MacOS", "Contents/MacOS", "Contents/MacOS/bin/qgis_process"),
        ("darwin", "Contents/MacOS", "Contents/MacOS", "Contents/MacOS/qgis_process"),
    ],
)
def test_the_launcher_is_that_of_the_installation(tmp_path, platform, prefix, programs, expected):
    assert launcher(platform, tmp_path / prefix, tmp_path / programs) == "qgis_process"
    (tmp_path / expected).parent.mkdir(parents=True)
    (tmp_path / expected).touch()
    assert launcher(platform, tmp_path / prefix, tmp_path / programs) == str(tmp_path / expected)


@pytest.fixture
def sales(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(1, 2, (40, len(FIELDS) + 1)), columns=["price", *FIELDS]).assign(key=range(40))
    path = save(make_layer(frame, random.uniform(0, 5000, (40, 2)) + ORIGIN), tmp_path / "sales.gpkg")
    return QgsProject.instance().addMapLayer(QgsVectorLayer(path, "sales"))


def repeat_of(provider, platform, **parameters):
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    values = {"TARGET": "price", "OUTPUT": "memory:", **parameters}
    run = Run(provider.algorithm("diagnose").create(), values, context, QgsProcessingFeedback())
    with run.outputs:
        return record.repeat(run, platform)


def test_qgis_process_repeats_a_run_on_awkward_field_names(run, profile, sales, tmp_path):
    outputs = {"OUTPUT": tmp_path / "o.gpkg", "REPORT": tmp_path / "r.html", "COEFFICIENTS": tmp_path / "c.csv"}
    done = run("diagnose", INPUT=sales, TARGET="price", PREDICTORS=FIELDS[:-1], LOG_PREDICTORS=FIELDS[-1:], **outputs)
    first = pd.read_csv(done["COEFFICIENTS"])
    outputs["COEFFICIENTS"].unlink()
    command = html.unescape(re.search(r"<pre>qgis_process\S* ([^<]*)", Path(done["REPORT"]).read_text()).group(1))
    subprocess.run(["bash", "-c", f'"$0" "$1" {command}', PRIVATE_QGIS, profile], check=True, capture_output=True)
    assert len(first) == len(FIELDS) + 1
    pd.testing.assert_frame_equal(pd.read_csv(outputs["COEFFICIENTS"]), first)


def test_qgis_process_reads_the_json_for_windows(provider, run, profile, sales, tmp_path):
    repeat = repeat_of(provider, "win32", INPUT=sales, PREDICTORS=FIELDS, OUTPUT=str(tmp_path / "o.gpkg"))
    assert list(repeat.commands) == ["PowerShell", "Command Prompt (cmd)"]
    assert any("3.24" in note for note in repeat.notes) != READS_JSON
    if READS_JSON:
        echoed = re.match(r"echo (.*) \| ", repeat.commands["Command Prompt (cmd)"]).group(1)
        printed = subprocess.check_output(
            [PRIVATE_QGIS, profile, "run", "spatialhedonic:diagnose", "-"], input=f"{echoed} \r\n", text=True
        )
        direct = run("diagnose", INPUT=sales, TARGET="price", PREDICTORS=FIELDS, OUTPUT="memory:")
        assert json.loads(printed)["results"]["BIC"] == pytest.approx(direct["BIC"])


def edited(layer):
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().indexOf("price"), 5.0)


def joined(layer):
    table = QgsProject.instance().addMapLayer(make_layer(pd.DataFrame({"key": range(40), "rooms": range(40)})))
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    assert layer.addJoin(join)


def with_virtual_field(layer):
    layer.addExpressionField("2 * price", QgsField("double", FIELD_TYPES[float]))


def in_another_crs(layer):
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32653"))


def queried(layer):
    return QgsVectorLayer("?query=select * from sales", "query", "virtual")


@pytest.mark.parametrize("change", [edited, joined, with_virtual_field, in_another_crs, queried])
def test_a_layer_that_differs_from_its_file_is_not_named_by_it(provider, run, sales, change):
    sales.startEditing()  # which alone changes nothing
    before = repeat_of(provider, "linux", INPUT=sales)
    assert "sales.gpkg" in before.commands[""]
    assert not any("INPUT" in note for note in before.notes)
    sales.rollBack()
    layer = change(sales) or sales
    after = repeat_of(provider, "linux", INPUT=layer)
    assert "INPUT=input_features.gpkg" in after.commands[""]
    assert after.notes[0].startswith("INPUT was a temporary layer, a selection or a part, or had changes")
