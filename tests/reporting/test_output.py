"""The command and the files that it writes."""

import base64
import csv
import re
import shutil
import subprocess
import sys
import zipfile
from html.parser import HTMLParser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.report import main
from frdw.reporting.formats import to_latex, to_markdown
from frdw.reporting.table import Column, Row, Table
from frdw.storage import from_cell
from tests.reporting.made_up import rows_of, stored, write_run
from tests.run.launch import TINY, train

AWKWARD = ("001", "NA", "=1+1", "<script>x</script>", r"[a]_$\frac{$ & 5% #~^|é")
ROOT = Path(__file__).parents[2]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A report in which every name that a user can choose is awkward."""
    folder = tmp_path_factory.mktemp("awkward")
    names = {"dataset.name": AWKWARD[3] + "/../", "model.name": "@" + AWKWARD[4]}
    write_run(folder / "=a", names, dataset="synthetic", subjects=AWKWARD)
    write_run(folder / "b", n_done=0).note(status="failed", error=f"{AWKWARD[3]}\n\n{AWKWARD[4]}")
    main([str(folder)])
    return folder


def test_the_page_is_self_contained_and_names_stay_text(awkward):
    page = Page(awkward / "report.html")
    assert "script" not in page.tags
    assert set(AWKWARD) <= set(page.texts)
    images = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    files = {path.read_bytes() for path in (awkward / "report").glob("*.png")}
    assert {base64.b64decode(image) for image in images} == files
    assert len(files) == 7 and all(file.startswith(b"\x89PNG") for file in files)
    text = " ".join(page.texts)
    assert "(synthetic)" in text and "not for choosing settings" in text
    assert {path.name for path in awkward.iterdir()} == {"=a", "b", "report", "report.html"}


def test_no_csv_cell_is_a_formula(awkward):
    cells = set()
    for path in (awkward / "report").glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]
    assert {"=a", "@" + AWKWARD[4], "subject 001", "subject NA"} <= set(map(from_cell, cells))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(awkward, tmp_path):
    tables = "\\clearpage\n".join(p.read_text("utf-8") for p in (awkward / "report").glob("*.tex"))
    opening = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(opening + tables + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]


@given(st.text("\\{}&%$#_^~[]*|<>`\n\r a", min_size=1))
def test_any_text_leaves_a_tables_shape_alone(text):
    def table(word):
        columns = [Column("name", "Name"), Column("x", "X", 1)]
        return Table("t", word, columns, [Row({"name": word, "x": -1.0}, {"x"})], [word])

    def latex_shape(source):
        source = re.sub(r"\\[&%$#_{}]|\\text\w+\{\}|\{[\[\]*]\}", "", source)
        return re.findall(r"[\\{}&%$#_^~\[*\n]", source)

    def markdown_shape(source):
        return re.findall(r"[|*_`<\[\n\r]", re.sub(r"\\.", "", source))

    assert latex_shape(to_latex(table(text))) == latex_shape(to_latex(table("a")))
    assert markdown_shape(to_markdown(table(text))) == markdown_shape(to_markdown(table("a")))


def test_a_second_report_clears_the_firsts_files_and_no_others(tmp_path, no_drawing):
    runs, out = tmp_path / "runs", tmp_path / "out"
    write_run(runs / "0", n_done=1, status="running")
    main([str(runs), "--out", str(out)])
    assert (out / "report" / "unfinished.md").exists()
    (out / "report" / "mine.md").write_text("notes")
    write_run(runs / "0")
    main([str(runs), "--out", str(out)])
    assert not (out / "report" / "unfinished.md").exists()
    assert (out / "report" / "mine.md").exists()
    assert not (runs / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent"], "does not exist"),
        (["run/results.csv"], "is a file"),
        (["run/tables"], "There is no run in"),
        (["run", "--out", "run/results.csv"], "Choose another folder with --out"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, no_drawing, arguments, message):
    write_run(tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_a_real_sweep_with_a_failed_and_a_lost_job(tmp_path, no_drawing):
    with pytest.raises(SystemExit):
        train(tmp_path, "-m", "model=csp_svm", "aug=none,fr", "window=100,9000", *TINY)
    shutil.rmtree(tmp_path / "2")
    statuses = [row["status"] for row in rows_of(tmp_path, "jobs")]
    assert statuses == ["finished", "failed", "never started", "failed"]
    assert "longer than the trial" in rows_of(tmp_path, "unfinished")[0]["detail"]
    (row,) = rows_of(tmp_path, "subjects_itr_synthetic_within", strategy="FRDW")
    assert {s: row[f"subject {s}"] for s in "12"} == stored(tmp_path / "0", "frdw")
    assert len(rows_of(tmp_path, "tests_equal_time_synthetic_within")) == 1


@pytest.mark.parametrize("command", ["report", "dashboard"])
def test_help_imports_nothing_slow(command):
    arguments = [sys.executable, "-X", "importtime", "-m", f"frdw.{command}", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    assert done.stdout.startswith(f"usage: python -m frdw.{command}")
    assert not re.search(r"\b(numpy|matplotlib|wandb)\b", done.stderr)


def test_the_wheel_holds_the_published_figures_and_the_page(tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(ROOT))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    assert {"frdw/experiments/published.csv", "frdw/reporting/page.html.jinja"} <= names
