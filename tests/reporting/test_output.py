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
from frdw.reporting.rendering.formats import to_latex, to_markdown
from frdw.reporting.tables.table import VARIANT, make_table
from frdw.storage import from_cell
from tests.reporting.made_up import (
    NINE,
    page_of,
    rewrite,
    rows_of,
    stored,
    write_run,
)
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
    assert len(images) == 3 and {base64.b64decode(image) for image in images} <= files
    assert len(files) == 8 and all(file.startswith(b"\x89PNG") for file in files)
    vectors = [path.read_bytes() for path in (awkward / "report").glob("*.pdf")]
    assert len(vectors) == 8
    assert all(file.startswith(b"%PDF") and b"/Type3" not in file for file in vectors)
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


def compile_tables(folder, scratch):
    """In a two-column article, with no shrinking allowed. Returns LaTeX's log."""
    tables = "\\clearpage\n".join(p.read_text("utf-8") for p in sorted(folder.glob("*.tex")))
    opening = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}"
    opening += (
        r"\renewcommand{\resizebox}[3]{\makeatletter\typeout{Size \csname f@size\endcsname pt}#3}"
    )
    (scratch / "all.tex").write_text(opening + tables + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return log


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("case", ["awkward", "grid", "many subjects"])
def test_every_latex_table_fits_a_two_column_page_at_8_pt(awkward, tmp_path, no_drawing, case):
    folder = awkward if case == "awkward" else tmp_path / "runs"
    if case == "grid":
        for model in ("eegnet", "csp_transformer", "csp_svm"):
            for aug in ("none", "overlap", "fr"):
                names = {"dataset": "mi1", "model": model, "aug": aug, "subjects": NINE}
                write_run(folder / model / aug, {"split": "loso"}, **names, n_trials=12)
    elif case == "many subjects":
        names = [f"participant_{i}" for i in range(25)]
        write_run(folder, {"stop": {"name": "custom", "_target_": "m" * 150}}, subjects=names)
    if case != "awkward":
        main([str(folder)])
    log = compile_tables(folder / "report", tmp_path)
    assert set(re.findall(r"Size (.*)pt", log)) == {"8"}
    assert not re.findall(r"Overfull .*|Float too large.*|.*multiply.defined", log)
    if case == "grid":
        source = (folder / "report" / "main_itr_mi1_loso.tex").read_text()
        assert source.count(r"\begin{table*}") == 1


def test_the_main_table_has_the_papers_layout(tmp_path, no_drawing):
    scores = {"none": (10.0, 50.0, 30.0), "fr": (20.0, 40.0, 60.0)}
    for aug, itrs in scores.items():
        folder = write_run(tmp_path / aug, aug=aug)
        rewrite(folder, itr=lambda r, x=itrs: x[int(r["subject"]) - 1] * (r["strategy"] == "frdw"))
    main([str(tmp_path)])
    lines = (tmp_path / "report" / "main_itr_mi3_within.tex").read_text().splitlines()
    assert [line for line in lines if line.startswith(("Strategy", "FRDW"))] == [
        r"Strategy & 1 & 2 & 3 & Mean $\pm$ SD \\",
        r"FRDW & \textbf{20.0} & 40.0 & \textbf{60.0} & \textbf{40.0 $\pm$ 20.0} \\",
        r"FRDW & 10.0 & \textbf{50.0} & 30.0 & 30.0 $\pm$ 20.0 \\",
    ]


@given(st.text("\\{}&%$#_^~[]*|<>`\n\r a", min_size=1, max_size=8))
def test_any_text_leaves_a_tables_shape_alone(text):
    def table(word):
        rows = [{"label": word, "name": word, "itr": -1.0}]
        return make_table("t", word, rows, f"{VARIANT} name itr")

    def latex_shape(word):
        source = to_latex(table(word), "t", word, [word])
        source = re.sub(r"\\[&%$#_{}]|\\text\w+\{\}|\{[\[\]*]\}", "", source)
        return re.findall(r"[\\{}&%$#_^~\[*\n]", source)

    def markdown_shape(word):
        source = to_markdown(table(word), word, [word])
        return re.findall(r"[|*_`<\[\n\r]", re.sub(r"\\.", "", source))

    assert latex_shape(text) == latex_shape("a")
    assert markdown_shape(text) == markdown_shape("a")


def test_a_small_sweep_makes_a_small_page_with_one_word_for_guessing(tmp_path):
    for i, tau in enumerate((0.6, 0.65, 0.8, 0.9)):
        write_run(tmp_path / str(i), {"online.tau": tau}, dataset="synthetic")
    page = page_of(tmp_path)
    assert (page.count("<table"), page.count("<img")) == (5, 3)
    assert page.count("The data are synthetic") == 1
    assert not re.search(r"(?i)chance|\bluck|RTX|formula|paper&#39;s tables", page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_printing_shows_every_cell_and_long_tables_keep_their_header(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    for i in range(4):
        changes = {"online.tau": 0.6 + i / 50, "model.a_long_key_of_the_users_own": "x" * 60}
        write_run(tmp_path / str(i), changes, subjects=tuple(map(str, range(20))), n_trials=8)
    (tmp_path / "page.html").write_text(page_of(tmp_path), encoding="utf-8")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1280, "height": 300})
        page.goto((tmp_path / "page.html").as_uri())
        table = page.locator("table.summary")
        assert not table.is_visible()
        page.get_by_text("Does choosing when to stop help?").click()
        table.locator("td").last.scroll_into_view_if_needed()
        assert table.bounding_box()["y"] < -50
        playwright.expect(table.locator("thead th").first).to_be_in_viewport()
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
        edges = page.locator("td, th").evaluate_all(
            "all => all.map(x => x.checkVisibility() ? x.getBoundingClientRect().right : 0)"
        )
    assert min(edges) > 0 and max(edges) <= 703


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
    assert not re.search(r"\b(numpy|pandas|matplotlib|wandb)\b", done.stderr)


def test_the_wheel_holds_the_published_figures_and_the_page(tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(ROOT))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    assert {"frdw/experiments/published.csv", "frdw/reporting/rendering/page.html.jinja"} <= names
