"""What boosted trees gain on tables as a business stores them, with text, dates and gaps.

Run it with `scripts/benchmark business`. The gain is in points of AUC, or of R² for a price.
"""

from __future__ import annotations

import data
import polars as pl
import polars.selectors as cs
from lightgbm import LGBMClassifier, LGBMRegressor
from reporting import table
from sklearn.metrics import r2_score, roc_auc_score

import polars_gsot as gsot

MOST_ROWS = 2_500
LABELS = {
    "hotel": pl.col("avg_price_per_room"),
    "flights": pl.col("late"),
    "credit": pl.col("Status") == "good",
    "ames": pl.col("Sale_Price").cast(pl.Float64),
}
# Each table, what divides it, and which rows are the source.
SPLITS = [
    ("hotel", "year", pl.col("arrival_date").dt.year() == 2016),
    ("hotel", "country", pl.col("country") == "prt"),
    ("hotel", "lead time", pl.col("lead_time") < 50),
    ("flights", "month", pl.col("month") == 9),
    ("flights", "airport", pl.col("origin") == "EWR"),
    ("flights", "distance", pl.col("distance") < 900),
    ("credit", "age", pl.col("Age") < 35),
    ("credit", "job", pl.col("Job") == "fixed"),
    ("credit", "home", pl.col("Home") == "owner"),
    ("ames", "year sold", pl.col("Year_Sold") < 2008),
    ("ames", "year built", pl.col("Year_Built") < 1975),
    ("ames", "latitude", pl.col("Latitude") > 42.035),
]


def score(train: pl.DataFrame, labels: pl.Series, target: pl.DataFrame) -> float:
    both = pl.concat([train, target.drop("label")], how="vertical_relaxed")
    coded = both.with_columns(cs.temporal().to_physical(), cs.string().cast(pl.Categorical))
    known, new = (part.to_pandas() for part in (coded.head(len(train)), coded.tail(len(target))))
    settings = {"n_estimators": 80, "num_leaves": 15, "n_jobs": 1, "verbose": -1}
    if labels.dtype.is_float():
        guesses = LGBMRegressor(**settings).fit(known, labels.to_numpy()).predict(new)
        return 100 * r2_score(target["label"], guesses)
    odds = LGBMClassifier(**settings).fit(known, labels.to_numpy()).predict_proba(new)
    return 100 * roc_auc_score(target["label"], odds[:, 1])


def measure(name: str, split: str, is_source: pl.Expr) -> list[str]:
    rows = pl.read_parquet(data.DATA / f"records/{name}.parquet")
    rows = rows.with_columns(label=LABELS[name]).drop(LABELS[name].meta.root_names())
    source, target = (rows.filter(side).head(MOST_ROWS) for side in (is_source, ~is_source))
    features = source.drop("label")
    outcome = "numeric" if source["label"].dtype.is_float() else "classes"
    model = gsot.fit(
        source, target, features=features.columns, label="label", missing="keep", outcome=outcome
    )
    before, after = (
        score(train, source["label"], target)
        for train in (features, model.transported.struct.unnest())
    )
    return [f"{name}, by {split}", f"{before:.1f}", f"{after - before:+.1f}", model.report.reason]


if __name__ == "__main__":
    rows = (measure(*split) for split in SPLITS)
    print(table(["table", "doing nothing", "gain", "`report.reason`"], rows))
