"""The manual's examples, the notebook, the demo and the benchmarks all run."""

import dataclasses
import os
import re
import subprocess
import sys

import data
import nbclient
import nbformat
import numpy as np
import package_files
import polars as pl
import pytest
import speed
from helpers import ROOT, drifted, needs_data, table
from manual import run_examples

import polars_gsot as gsot


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_s_example_moves_each_class_onto_its_cluster():
    adapted = run_examples(ROOT / "README.md")["adapted"]
    assert adapted["volts"][:3].is_between(2.0, 2.4).all()
    assert adapted["volts"][3:].is_between(4.4, 4.9).all()


def page(name):
    return run_examples(ROOT / f"docs/{name}.md")


def test_the_page_on_retraining_moves_the_males_to_the_females():
    names = page("retrain")
    females = names["target"]["body_mass_g"].mean()
    for moved in ("adapted", "by_year", "within_years"):
        assert names[moved]["body_mass_g"].mean() == pytest.approx(females, rel=0.03)
    assert (names["scored"]["species"] == names["truth"]["species"]).mean() > 0.95
    assert names["scored"]["is_new"].sum() < 5


def test_the_page_on_frozen_models_shows_a_gain():
    names = page("frozen")
    assert names["after"] > names["before"] + 0.05


def test_the_page_on_labels_shows_a_gain():
    verdict = page("labels")["verdict"]
    assert verdict.after > verdict.before and verdict.rows == 30


def test_the_page_on_batches_evens_out_the_seasons():
    names = page("batches")

    def left(rows):
        means = rows.group_by("species", "season").agg(pl.mean("carbon"))
        return means.group_by("species").agg(pl.std("carbon"))["carbon"].mean()

    assert left(names["pooled"]) < left(names["birds"]) / 3
    assert left(pl.concat([names["earlier"], names["joined"]])) < left(names["birds"]) / 3
    assert names["kept"].equals(names["pooled"]) and len(names["new"]) == 3
    assert (names["effects"]["mixing_after"] > names["effects"]["mixing_before"]).all()


def test_the_page_on_drift_finds_that_females_are_no_new_mix_and_follows_any_series():
    rows = drifted(300, target_rows=600)
    periods = [table(rows.xs, label=rows.ys, period=np.zeros(300, int))]
    periods.append(table(rows.xt, label=rows.yt, period=1 + np.arange(600) // 300))
    pl.concat(periods).write_parquet("emg_sessions.parquet")
    names = page("drift")
    distance, p_value, from_shares = names["females"].row(0)
    assert distance > 0.5 and p_value < 0.01 and from_shares < 0.2
    assert names["watch"]["distance"][0] == 0 and len(names["watch"]) == 3
    assert names["periods"].select(pl.col("truth").is_between("low", "high").all()).item()
    assert (names["guess"] == rows.yt).mean() > names["periods"]["truth"].mean() + 0.2


@needs_data
def test_the_page_on_drift_states_what_its_series_gives(tmp_path):
    (tmp_path / "emg_sessions.parquet").symlink_to(data.DATA / "series/emg_sessions.parquet")
    names = page("drift")
    periods, labels = names["periods"], names["later"]["label"]
    assert (periods["accuracy"] - periods["truth"]).abs().mean() == pytest.approx(0.06, abs=0.01)
    assert periods.select(pl.col("truth").is_between("low", "high").sum()).item() >= 20
    guesses = names["later"]["guess"], pl.Series(names["guess"]), names["each"]["predicted"]
    scores = [(guess == labels).mean() for guess in guesses]
    assert scores == pytest.approx([0.78, 0.87, 0.87], abs=0.01)


def test_the_page_on_plans_explains_a_row_by_its_own_species():
    names = page("plan")
    assert set(names["partners"]["species"]) == {names["truth"]["species"][0]}
    assert 4 < len(names["sparse"]) / len(names["source"]) < 6.25


def test_the_page_on_pandas_finds_that_adapting_is_best():
    names = page("pandas")
    assert (names["predicted"] == names["target"]["species"]).mean() > 0.95
    assert names["search"].best_params_["strength"] == 1


def test_the_page_on_large_tables_moves_every_row():
    names = page("large")
    for moved in (names["adapted"], *map(pl.read_parquet, ("moved.parquet", names["written"]))):
        assert len(moved) == 900
        assert moved["pixels"].to_numpy().mean() == pytest.approx(0.6 * 4.9 + 3, abs=0.2)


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
    source, adapted, target = (names[name] for name in ("source", "adapted", "target"))
    assert adapted.null_count().equals(source.null_count())
    assert set(adapted["sex"]) == {0, 1}
    for column in ("sex", "thalach"):
        before, after = (
            abs(frame[column].mean() - target[column].mean()) for frame in (source, adapted)
        )
        assert after <= before
    assert after < 0.75 * before


def test_the_reference_names_every_option_and_field():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    fields = [field.name for field in dataclasses.fields(gsot.Report)]
    calls = re.findall(r"^::: polars_gsot\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(calls) == sorted(gsot.__all__)
    names = [*gsot.Options.__annotations__, *fields]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []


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


@needs_data
@pytest.mark.any_polars
def test_the_notebook_runs_and_shows_that_adapting_helped(tmp_path, monkeypatch):
    monkeypatch.setenv("GSOT_DATA", str(data.DATA))
    notebook = nbformat.read(ROOT / "examples/adaptation.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 2
    assert any("polars-gsot Model" in each.get("text/html", "") for each in shown)
    assert any("Adapting helped" in output.get("text", "") for output in outputs)
    assert gsot.load(tmp_path / "vowels.arrow").report.reason == "drift"


@pytest.mark.any_polars
def test_the_embeddings_example_runs():
    pytest.importorskip("sentence_transformers")
    if not (package := os.environ.get("GSOT_VADER")):
        pytest.skip("GSOT_VADER does not name the package with the sentences")
    assert script("examples/embeddings.py", package).count("95% interval") == 2


@pytest.mark.any_polars
def test_every_speed_benchmark_runs():
    shown = script("benchmarks/speed.py", "--quick")
    skipped = set() if data.DATA.is_dir() else speed.NEED_REAL_DATA
    assert set(re.findall(r"^## (.*)", shown, re.M)) == set(speed.SECTIONS) - skipped


@pytest.mark.any_polars
def test_a_capped_time_is_marked_as_a_bound():
    shown = script("benchmarks/speed.py", "--quick", "--cap", "0.001", "large")
    assert "| > 1 ms |" in shown


@needs_data
@pytest.mark.any_polars
def test_the_accuracy_benchmark_runs():
    shown = script("benchmarks/accuracy.py", "--quick")
    for method in ("polars-gsot", "POT `LinearTransport`", "calibration, and EM for the shares"):
        assert shown.count(f"\n| {method} |") == 3


@needs_data
@pytest.mark.any_polars
def test_the_benchmark_of_labels_runs():
    shown = script("benchmarks/labels.py", "--quick")
    assert shown.count("| 30 | from `suggest` |") == 2 and "holds the truth" in shown


@needs_data
@pytest.mark.any_polars
def test_the_benchmark_of_batches_runs():
    assert script("benchmarks/batches.py", "--quick").count("| Harmony |") == 3


@pytest.mark.any_polars
def test_the_benchmark_of_drift_runs():
    shown = script("benchmarks/drift.py", "--quick")
    assert shown.count("MMD test") == 2 and "`ordered=True`" in shown
    assert ("calibrated confidence" in shown) == data.DATA.is_dir()


@needs_data
@pytest.mark.any_polars
def test_the_regression_benchmark_runs():
    assert "SKADA's subspace" in script("benchmarks/regression.py", "--quick")


def test_the_package_s_readme_is_current_and_has_no_link_that_an_index_cannot_follow():
    assert (ROOT / "packaging/README.md").read_text("utf-8") == package_files.readme(None)
    linked = package_files.readme(("https://example.org/gsot", "v1"))
    paths = re.findall(r"\]\(https://example.org/gsot/(?:blob|raw)/v1/([^)#]+)", linked)
    assert len(paths) == linked.count("](") and all((ROOT / path).is_file() for path in paths)
