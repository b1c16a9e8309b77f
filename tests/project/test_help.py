"""`help` shows every public call's options, and an example that works."""

import doctest
import inspect
import typing

import numpy as np
import polars as pl
import pytest
from distributed import Client

import polars_gsot as gsot
from polars_gsot import dask, skada, sklearn

CALLS = [
    *(call for name in gsot.__all__ if inspect.isfunction(call := getattr(gsot, name))),
    *(
        method
        for kind in (gsot.Namespace, gsot.Model, gsot.BatchModel)
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_")
    ),
    *(getattr(module, name) for module in (dask, sklearn, skada) for name in module.__all__),
]
each_call = pytest.mark.parametrize(
    "call", CALLS, ids=lambda call: f"{call.__module__}.{call.__name__}"
)


@pytest.fixture(scope="module")
def client():
    with dask.local_cluster(workers=1, processes=False) as cluster, Client(cluster) as connected:
        yield connected


@each_call
def test_its_example_gives_what_it_shows(call, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"pl": pl, "np": np, "gsot": gsot, call.__name__: call}
    if "client" in inspect.signature(call).parameters:
        names["client"] = request.getfixturevalue("client")
    example = doctest.DocTestParser().get_doctest(call.__doc__, names, call.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@each_call
def test_it_explains_just_the_options_that_it_takes(call):
    parameters = inspect.signature(call).parameters
    if inspect.isclass(call):
        taken = parameters.keys() & gsot.Options.__annotations__.keys()
    else:
        hint = call.__annotations__.get("options")
        taken = typing.get_args(eval(hint, call.__globals__))[0].__annotations__ if hint else []
    listed = call.__doc__.partition("Options:")[2].partition("Examples:")[0]
    names = [line.split(":")[0].strip() for line in listed.splitlines() if line[4:5].isalpha()]
    assert sorted(names) == sorted(taken)
