"""Model files that are changed at random and given a valid checksum.

Set GSOT_FUZZ_ROUNDS for a longer run.
"""

import io
import json
import os
import pickle

import model_files
import numpy as np
import polars as pl
import pytest
import released
from helpers import ROOT
from model_files import ODD_NUMBERS, changed_node

import polars_gsot as gsot

ROUNDS = int(os.environ.get("GSOT_FUZZ_ROUNDS", 40))
SOURCE, TARGET, NEW, _ = released.tables((45, 30))
REFUSALS = (ValueError, MemoryError, pl.exceptions.ComputeError)


def changed_array(random, values):
    values, position = list(values), random.integers(len(values)) if len(values) else 0
    match random.integers(5):
        case 0:
            return values[:position]
        case 1:
            return values + values[: position + 1]
        case 2:
            return values[::-1]
        case 3:
            return [random.choice(ODD_NUMBERS)] * len(values)
    values[position : position + 1] = [random.choice(ODD_NUMBERS)]
    return values


def changed_file(random, file):
    frame = pl.read_ipc(io.BytesIO(file))
    if "contents" in frame.columns:
        contents = model_files.contents(file)
        part = random.choice(["mapper", "rows", "schema", "choices"], p=[0.65, 0.25, 0.05, 0.05])
        contents[part] = changed_node(random, contents[part])
        return model_files.with_contents(file, contents)
    if random.random() < 0.4:
        description = changed_node(random, json.loads(frame["description"].item()))
        frame = frame.with_columns(description=pl.lit(json.dumps(description)))
    else:
        column = frame[random.choice(frame.columns[2:])]
        values = pl.Series(
            [changed_array(random, column[0])], dtype=pl.List(pl.Float64), strict=False
        )
        frame = frame.with_columns(values.cast(column.dtype, strict=False).alias(column.name))
    return model_files.sealed(frame)


@pytest.mark.parametrize("is_released", [False, True], ids=["new", "format 3"])
@pytest.mark.parametrize("name", released.SAVED)
@pytest.mark.filterwarnings("ignore:.*new population")
def test_a_model_that_opens_can_be_used(tmp_path, name, is_released):
    (features, label, options), path = released.SAVED[name], tmp_path / "model.arrow"
    saved = ROOT / f"tests/fixtures/release-5b0e8cf/{name.replace(' ', '-')}.arrow"
    if not is_released:
        saved = path
        gsot.fit(SOURCE, TARGET, features=features, label=label, **options).save(saved, rows=True)
    file, random = saved.read_bytes(), np.random.default_rng(len(name))
    uses = [
        lambda model: (repr(model), model.transported, model.weights, model.alpha, model.beta),
        lambda model: (model.plan, pickle.dumps(model), model.suggest(3)),
        lambda model: gsot.check(model, TARGET, label=label, features=features),
        lambda model: NEW.select(features.gsot.transform(model, label)),
        *(
            lambda model, method=method: NEW.select(getattr(features.gsot, method)(model))
            for method in ("inverse_transform", "predict", "predict_proba", "novelty")
        ),
    ]
    opened = 0
    for _ in range(ROUNDS):
        path.write_bytes(changed_file(random, file))
        try:
            model = gsot.load(path)
        except REFUSALS:
            continue
        opened += 1
        for use in uses:
            try:
                use(model)
            except REFUSALS as error:
                assert "panic" not in str(error) and "internal" not in str(error)
    assert 0 < opened < ROUNDS
