"""Sentence embeddings of film reviews and of product reviews: is there anything to correct?

The sentences and their ratings are the ground truth of VADER (Hutto and Gilbert 2014), which its
source package holds:

    pip install sentence-transformers
    pip download vaderSentiment==3.3.2 --no-binary :all: --no-deps
    python examples/embeddings.py vaderSentiment-3.3.2.tar.gz
"""

import sys
import tarfile
from typing import IO

import polars as pl
from sentence_transformers import SentenceTransformer
from sklearn.linear_model import LogisticRegression

import polars_gsot as gsot

ROWS, CHECKED_ROWS = 1_500, 300
encoder = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")


def member(archive: tarfile.TarFile, ending: str) -> IO[bytes]:
    name = next(member for member in archive.getnames() if member.endswith(ending))
    return archive.extractfile(name) or sys.exit(f"{name} is not a file")


def embedded(name: str) -> pl.DataFrame:
    """Sentences that their raters found clearly positive or negative."""
    with (
        tarfile.open(sys.argv[1]) as package,
        tarfile.open(fileobj=member(package, "hutto_ICWSM_2014.tar.gz")) as data,
    ):
        lines = member(data, f"/{name}_GroundTruth.txt").read().decode(errors="replace")
    fields = (line.split("\t", 2)[1:] for line in lines.strip().split("\n"))
    rows = pl.DataFrame(fields, schema=["rating", "sentence"], orient="row")
    rating = pl.col("rating").cast(pl.Float64)
    rows = rows.filter(rating.abs() >= 1).sample(fraction=1, shuffle=True, seed=0).head(ROWS)
    return rows.select(label=rating > 0, embedding=encoder.encode(rows["sentence"].to_list()))


def accuracy(embeddings: pl.Series) -> float:
    classifier = LogisticRegression().fit(embeddings.to_numpy(), films["label"])
    return classifier.score(products["embedding"].to_numpy(), products["label"])


films, products = embedded("movieReviewSnippets"), embedded("amazonReviewSnippets")
print(f"A logistic regression trained on films scores {accuracy(films['embedding']):.1%}.")

# Embeddings cluster by topic and not by label, so a few labelled rows should judge each way.
for options in ({}, {"mapping": "residual", "class_shares": "source"}):
    model = gsot.fit(films, products.drop("label"), features="embedding", label="label", **options)
    print(
        f"\nWith {options or 'no options'}, it scores {accuracy(model.transported):.1%}.\n{model}"
    )
    gsot.check(model, products.head(CHECKED_ROWS))
