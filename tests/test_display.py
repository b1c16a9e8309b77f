"""Summaries, pictures, extras and types."""

import io
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from helpers import fit, run, small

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
    assert [axes.get_title().split()[0] for axes in figure.axes] == [
        "Before",
        "After",
        "Plan",
        "Convergence",
    ]
    assert figure.axes[0].get_xlim() == figure.axes[1].get_xlim()
    plt.close(figure)


def test_the_plan_is_drawn_with_its_blocks_on_the_diagonal():
    figure = fit(*small(90, 90, width=20).frames()).plot()
    blocks = np.asarray(figure.axes[2].images[0].get_array()).reshape(3, 30, 3, 30).sum(axis=(1, 3))
    assert np.trace(blocks) > 0.99
    plt.close(figure)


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
