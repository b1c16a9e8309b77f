"""Moves sentence embeddings of film reviews onto those of product reviews, and checks the result.

The sentences and their ratings are the ground truth of VADER (Hutto and Gilbert 2014), which its
source package holds:

    pip install sentence-transformers
    pip download vaderSentiment==3.3.2 --no-binary :all: --no-deps
    python examples/embeddings.py vaderSentiment-3.3.2.tar.gz
"""

import sys
import tarfile

import polars as pl
from sentence_transformers import SentenceTransformer

import polars_gsot as gsot

ROWS = 1_500
encoder = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")


def embedded(name: str) -> pl.DataFrame:
    """Sentences that their raters found clearly positive or negative."""

    def member(archive: tarfile.TarFile, ending: str):
        return archive.extractfile(next(own for own in archive.getnames() if own.endswith(ending)))

    with tarfile.open(sys.argv[1]) as package, tarfile.open(fileobj=member(package, "hutto_ICWSM_2014.tar.gz")) as data:
        text = member(data, f"/{name}_GroundTruth.txt").read()
    columns = ["id", "rating", "sentence"]
    rows = pl.read_csv(text, separator="\t", has_header=False, new_columns=columns, quote_char=None, infer_schema=False, encoding="utf8-lossy")
    rating = pl.col("rating").cast(pl.Float64)
    rows = rows.filter(rating.abs() >= 1).sample(fraction=1, shuffle=True, seed=0).head(ROWS)
    return rows.select(label=rating > 0, embedding=encoder.encode(rows["sentence"].to_list()))


films, products = embedded("movieReviewSnippets"), embedded("amazonReviewSnippets")
model = gsot.fit(films, products.drop("label"), features="embedding", label="label")
print(model)
gsot.check(model, products)
