"""Summaries, pictures, extras and types."""

import io
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from helpers import NAMES, drifted, fit, fit_pair, run, small, table

import polars_gsot as gsot


def test_the_notebook_summary_escapes_labels_and_column_names():
    rows = pl.DataFrame({"<img src=x>": [0.0, 1.0], "label": ["<script>", "a&b"]})
    html = gsot.fit(rows, rows, features=["<img src=x>"], label="label")._repr_html_()
    assert "<script>" not in html and "<img" not in html
    assert (
        "50% to class &quot;&lt;script&gt;" in html
        and "&lt;img src=x&gt;" in html
        and "converged" in html
    )


def test_the_summary_stays_short_with_many_classes():
    text = repr(fit(*small(200, 50, classes=200).frames()))
    assert "192 more" in " ".join(text.split()) and len(text) < 1_500


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (30, 25, 1, 2), (400, 300, 5, 40)])
def test_awkward_models_can_be_drawn(shape):
    source, target = small(*shape).frames()
    source = source.with_columns(pl.format("$\\oops{}$", "label").alias("label"))
    figure = pickle.loads(pickle.dumps(fit(source, target))).plot()
    figure.savefig(io.BytesIO())
    assert [axes.get_title().split()[0] for axes in figure.axes[:4]] == [
        "Before",
        "After",
        "Plan",
        "Doubt",
    ]
    assert figure.axes[0].get_xlim() == figure.axes[1].get_xlim()
    plt.close(figure)


def occupied(panel):
    """The share of a 12 × 12 grid over the panel that holds a point."""
    points = np.vstack([dots.get_offsets() for dots in panel.collections])
    return (np.histogram2d(*points.T, 12, [panel.get_xlim(), panel.get_ylim()])[0] > 0).mean()


@pytest.mark.parametrize("kind", ["skewed", "far", "flags"])
def test_no_table_collapses_into_a_few_dots(kind):
    source, target = np.random.default_rng(0).normal(size=(2, 800, 5))
    source, target = {
        "skewed": (np.exp(3 * source), np.exp(3 * target + 1)),
        "far": (source, target + 1e4),
        "flags": (1.0 * (source > 0), 1.0 * (target > 0.5)),
    }[kind]
    source = table(source, label=np.arange(800) % 2)
    figure = gsot.fit(source, table(target), features=NAMES, label="label").plot()
    assert occupied(figure.axes[1]) > 0.25
    plt.close(figure)


def test_the_column_that_shifted_is_drawn_first_and_outcomes_have_ordered_colours():
    source, target = np.random.default_rng(0).normal(size=(2, 800, 5))
    source, target = table(source, label=source[:, 0]), table(target + 6 * np.eye(5)[3])
    model = gsot.fit(source, target, features=NAMES, label="label")
    figure = model.plot()
    there, before, after = (steps.get_data().values for steps in figure.axes[4].patches)
    assert figure.axes[4].get_title() == "s"
    assert abs(after - there).sum() < 0.3 and abs(before - there).sum() > 1.8
    marks = figure.axes[1].get_legend().legend_handles[1:]
    assert (np.diff([mark.get_color()[1] for mark in marks]) < 0).all()
    plt.close(figure)


def test_the_plan_is_drawn_with_its_blocks_on_the_diagonal():
    figure = fit(*small(90, 90, width=20).frames()).plot()
    image = np.asarray(figure.axes[2].images[0].get_array())
    blocks = image[..., 3].reshape(3, 30, 3, 30).sum(axis=(1, 3))
    assert np.trace(blocks) > 0.99 * blocks.sum()
    marks = figure.axes[1].get_legend().legend_handles[1:]
    assert np.allclose(image[15::30, 0, :3], [mark.get_color()[:3] for mark in marks])
    plt.close(figure)


def test_each_class_is_drawn_alone_on_the_target_with_its_shares():
    pair = drifted(shares=[0.7, 0.1, 0.1, 0.1])
    model = fit_pair(pair)
    figure = model.plot()
    for k, panel in enumerate(figure.axes[-4:]):
        assert panel.get_title().startswith(f"{k}\n25% → ")
        assert [len(dots.get_offsets()) for dots in panel.collections] == [400, 100]
    assert f"{model.report.class_shares[0]:.0%} to class 0 (25% of the source)" in plain(model)
    assert "drift and new mix" in figure.axes[3].texts[0].get_text()
    plt.close(figure)


def plain(model):
    return " ".join(repr(model).split())


def test_one_explanation_agrees_with_no_other():
    alone, several = fit_pair(drifted(), class_shares=None), fit_pair(drifted())
    assert sorted(alone.report.explanations.values()) == [0, 1]
    assert "agree" not in plain(alone) and "Only one of the explanations" in plain(alone)
    assert "agree on the class of 100%" in plain(several)


@pytest.mark.parametrize(
    ("module", "statement", "extra"),
    [
        ("matplotlib", "model.plot()", "plot"),
        ("sklearn", "import polars_gsot.sklearn", "sklearn"),
        ("skada", "import polars_gsot.skada", "skada"),
    ],
)
def test_a_missing_extra_is_named(module, statement, extra):
    script = f"""
        import sys
        sys.modules["{module}"] = None
        model = gsot.fit(*data.blobs(9).frames(), features="features", label="label")
        try:
            {statement}
        except ImportError as error:
            print(error)
    """
    assert f"pip install 'polars-gsot[{extra}]'" in run(script)[0]


@pytest.mark.any_polars
def test_a_type_checker_sees_the_options(tmp_path):
    (tmp_path / "use.py").write_text(
        "import polars as pl, polars_gsot as gsot\n"
        "good: pl.Expr = gsot.on('x').transport('y', target=pl.DataFrame(), mapping='residual')\n"
        "gsot.on('x').transport('y', target=pl.DataFrame(), mapping='nearest')\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "use.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert 'use.py:3: error: Argument "mapping"' in report and "Found 1 error" in report
