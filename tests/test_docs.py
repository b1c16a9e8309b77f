"""The manual's examples, the notebook, the demo and the benchmarks all run."""

import dataclasses
import re
import subprocess
import sys

import data
import nbclient
import nbformat
import polars as pl
import pytest
from helpers import ROOT, needs_data
from manual import run_examples

import polars_gsot as gsot


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_s_example_moves_each_class_onto_its_cluster():
    adapted = run_examples(ROOT / "README.md")["adapted"]
    assert adapted["x"][:4].is_between(50, 56).all()
    assert adapted["x"][4:].is_between(90, 96).all()


def test_the_guide_s_examples_run():
    names = run_examples(ROOT / "docs/guide.md")
    assert names["model"].report.status == "converged"
    assert len(pl.read_parquet("moved.parquet")) == len(names["source"])


def test_the_examples_for_pot_s_users_run():
    names = run_examples(ROOT / "docs/from-pot.md")
    assert names["moved"].shape == names["Xs"].shape
    assert (names["predicted"] == names["ys"]).mean() > 0.9


@needs_data
@pytest.mark.parametrize("hospital", ["va", "switzerland"])
def test_the_hospitals_files_go_through_the_csv_recipe(tmp_path, hospital):
    (tmp_path / "heart_cleveland.csv").symlink_to(data.DATA / "heart_cleveland.csv")
    (tmp_path / "heart_va.csv").symlink_to(data.DATA / f"heart_{hospital}.csv")
    names = run_examples(ROOT / "docs/csv.md")
    source, adapted, target = (
        names[name].select(names["columns"]).to_numpy() for name in ("source", "adapted", "target")
    )
    assert adapted.shape[0] == 303 and adapted.shape[1] >= 8
    before, after = (
        abs((x - target.mean(0)).mean(0) / target.std(0)).mean() for x in (source, adapted)
    )
    assert after < before / 3


def test_the_reference_names_every_option_and_field():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    fields = [field.name for field in dataclasses.fields(gsot.Report)]
    names = [*gsot.Options.__annotations__, *fields, *gsot.__all__]
    assert [name for name in names if not re.search(rf"`(gsot\.)?{name}\b", reference)] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def script(*arguments):
    command = [sys.executable, ROOT / arguments[0], *arguments[1:]]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.any_polars
def test_the_demo_improves_both_classifiers_and_saves_its_picture(tmp_path):
    scores = re.findall(r"before ([\d.]+)%, after ([\d.]+)%", script("examples/penguins.py"))
    assert [float(after) > float(before) for before, after in scores] == [True, True]
    assert (tmp_path / "output/penguins.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.any_polars
def test_the_notebook_runs_and_shows_a_summary_and_one_picture(tmp_path):
    notebook = nbformat.read(ROOT / "examples/adaptation.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in each for each in shown) == 1
    assert any("polars-gsot Model" in each.get("text/html", "") for each in shown)
    assert pl.read_parquet(tmp_path / "plan.parquet")["weight"].sum() == pytest.approx(1)


@pytest.mark.any_polars
def test_the_speed_benchmark_runs_and_marks_a_capped_time_as_a_bound():
    shown = script("benchmarks/speed.py", "--quick", "--cap", "0.001", "large")
    assert "| > 1 ms |" in shown


@needs_data
@pytest.mark.any_polars
def test_the_accuracy_benchmark_runs():
    assert "| polars-gsot, no options |" in script("benchmarks/accuracy.py", "--quick", "--ours")
