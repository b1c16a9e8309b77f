"""Whatever the types, nulls, chunks and options, the outcome is certified or a clear error."""

import numpy as np
import polars as pl
import pytest
from helpers import CLEAR_ERRORS, FEATURES, matrix
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

NUMBERS = [pl.Float64, pl.Float64, pl.Float32, pl.Int8, pl.UInt16, pl.Int64, pl.Boolean]
ODD_TYPES = [pl.String, pl.Date, pl.Decimal(12, 2), pl.Null, pl.Time, pl.Binary]
ODD_VALUES = [None, np.nan, np.inf, 1e30, -1e12, 1e-300, 1e300]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "smoothness": st.sampled_from([1e-3, 1, 1e4]),
        "group_sparsity": st.sampled_from([0, 1e-3, 100]),
        "cost_scale": st.sampled_from(["max", 1e-3, 1e6]),
        "metric": st.sampled_from(["euclidean", "cosine", "manhattan"]),
        "mapping": st.sampled_from(["barycentric", "residual"]),
        "standardize": st.sampled_from([True, False, "auto"]),
        "missing": st.sampled_from(["skip", "keep"]),
        "strength": st.sampled_from([0, 0.4, 1, "auto"]),
        "unmatched": st.sampled_from([0.3, "auto"]),
        "match_values": st.booleans(),
        "max_rows": st.sampled_from([4, 30]),
        "outcome": st.just("numeric"),
        "class_shares": st.sampled_from([None, "estimate", {0: 1, 1: 0, 2: 3}]),
        "weight": st.just("mass"),
        "target_weight": st.just("mass"),
        "target_label": st.just(pl.when(pl.col("mass") == 2).then("label")),
        "solver": st.just("lbfgs"),
        "max_iter": st.just(300),
    },
)


STATING = ("smoothness", "group_sparsity", "mapping")


def table(random, width, shape):
    rows = random.choice([0, 1, 2, 9, 60], p=[0.02, 0.08, 0.1, 0.4, 0.4])
    columns = []
    for k in range(width):
        values = (3 * random.normal(size=rows)).tolist()
        if rows and random.random() < 0.1:
            values[random.integers(rows)] = ODD_VALUES[random.integers(len(ODD_VALUES))]
        columns.append(pl.Series(f"x{k}", values, dtype=pl.Float64))
    types = ODD_TYPES if random.random() < 0.05 else NUMBERS
    dtype = types[random.integers(len(types))]
    frame = pl.DataFrame(columns).cast(dtype, strict=False)
    wrap = [pl.struct, pl.concat_list, pl.concat_arr, lambda _: pl.first()][shape]
    frame = frame.select(features=wrap(frame.columns)).with_columns(
        label=pl.Series(random.integers(3, size=rows)),
        mass=pl.Series(random.choice([0, 1e-9, 1, 1, 1, 1, 1, 2], size=rows)),
    )
    cuts = [0, *sorted(random.integers(rows + 1, size=2)), rows]
    return pl.concat([frame[cuts[k] : cuts[k + 1]] for k in range(3)], rechunk=False)


@pytest.mark.filterwarnings("ignore:.*were skipped")
def test_every_outcome_is_certified_or_a_clear_error():
    outcomes = []

    @settings(
        max_examples=1_000,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.integers(0, 2**32), st.integers(1, 4), st.integers(0, 3), OPTIONS, st.booleans())
    def check(seed, width, shape, options, is_chosen):
        if is_chosen:
            options = {k: v for k, v in options.items() if k not in STATING}
        random = np.random.default_rng(seed)
        source, target = table(random, width, shape), table(random, width, shape)
        try:
            result = source.select(
                moved=FEATURES.gsot.transport("label", target=target, **options),
                report=FEATURES.gsot.report("label", target=target, **options),
            )
        except CLEAR_ERRORS as error:
            # Each of the package's messages ends with a way out, after a semicolon.
            assert "; " in str(error) and "panic" not in str(error)
            outcomes.append("refused")
            return
        report = result["report"][0]
        assert report["status"] == "converged"
        assert report["marginal_error"] <= 1e-4 and report["duality_gap"] <= 1e-4
        moved = result["moved"].drop_nulls()
        if "missing" not in options:
            assert len(moved) == len(source)
        if options.get("missing") != "keep" and not any(
            kind in str(moved.dtype) for kind in ("String", "Date")
        ):
            assert np.isfinite(matrix(moved)).all()
        outcomes.append("certified")

    check()
    assert outcomes.count("certified") > 200 and outcomes.count("refused") > 50
