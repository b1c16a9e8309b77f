"""Being a good guest in the process: signals, forks and annotations."""

import inspect
import typing

import pytest
from helpers import needs_linux, run

import polars_gsot as gsot
import polars_gsot.dask
from polars_gsot.skada import GroupSparseTransportAdapter
from polars_gsot.sklearn import GroupSparseTransport

# A query that runs until a signal has been sent, and for some time after.
SIGNALLED = """
import faulthandler, os, signal, threading, time
source, target = data.blobs(1_500, 20, 10).frames()
slow = dict(gamma=1e-6, rho=0.5, solver="lbfgs", screening="none", tol=1e-12, strict=False)

def query(max_iter=1_500):
    report = pl.col("features").gsot.report("label", target=target, max_iter=max_iter, **slow)
    return source.lazy().select(report).collect(engine="in-memory").item()["iterations"]

def signalled(**options):
    ended = threading.Event()

    def send():
        time.sleep(0.3)
        os.kill(os.getpid(), signal.SIGINT)
        ended.wait()  # faulthandler can crash if a thread ends while it lists them

    sender = threading.Thread(target=send)
    sender.start()
    try:
        return query(**options)
    finally:
        ended.set()
        sender.join()
"""


@needs_linux
def test_a_handler_that_does_not_raise_lets_the_query_finish():
    script = """
signal.signal(signal.SIGINT, lambda *_: print("heard"))
print(signalled())
"""
    assert run(SIGNALLED + script)[0].split() == ["heard", "1500"]


@needs_linux
def test_an_interruption_works_through_faulthandler_and_leaves_nothing_behind():
    script = """
import sys
before = dict(vars(pl.exceptions.ComputeError))
query(1)
faulthandler.register(signal.SIGINT, chain=True)
for _ in range(2):
    try:
        signalled(max_iter=200_000)
    except KeyboardInterrupt:
        print("interrupted")
print(before == vars(pl.exceptions.ComputeError), sys.gettrace(), query(1))
"""
    shown, dumps = run(SIGNALLED + script)
    assert shown.split() == ["interrupted", "interrupted", "True", "None", "1"]
    assert dumps.count("in signalled") == 2


SERVING = """
import os, signal, threading, time
source, target = data.blobs(300, 5, 3).frames()
model = gsot.fit(source, target, features="features", label="label")
predict = pl.col("features").gsot.predict(model)
"""


@needs_linux
def test_single_rows_from_passing_threads_start_no_pool():
    script = """
expected, found = target[:20].select(predict).to_series().to_list(), []
os.environ["RAYON_NUM_THREADS"] = "100"  # the size of any pool but the solver's
before = len(os.listdir("/proc/self/task"))
for row in target[:20].iter_slices(1):
    request = threading.Thread(target=lambda: found.append(row.select(predict).item()))
    request.start()
    request.join()
print(found == expected, len(os.listdir("/proc/self/task")) < before + 100)
"""
    assert run(SERVING + script)[0].split() == ["True", "True"]


@needs_linux
def test_ctrl_c_ends_a_loop_of_single_rows():
    script = """
def serve(row):
    # Polars can raise KeyboardInterrupt twice for one signal, with or without a plugin.
    try:
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            row.select(predict)
    finally:
        time.sleep(0.01)

for _ in range(10):
    try:
        serve(target[:1])
    except KeyboardInterrupt:
        print("interrupted")
"""
    assert run(SERVING + script)[0].split() == ["interrupted"] * 10


@needs_linux
@pytest.mark.parametrize(
    ("in_parent", "expected"),
    [
        ("work()", "refused"),
        ("pl.select(pl.int_range(10**6).sort().sum())", "refused"),
        ("", "worked"),
    ],
)
def test_a_forked_child_works_or_is_refused_at_once(in_parent, expected):
    shown, _ = run(f"""
        import os, signal
        from polars_gsot.sklearn import GroupSparseTransport
        pair = data.blobs(300, 5, 3)
        work = lambda: GroupSparseTransport().fit_transform(pair.xs, pair.ys, pair.xt)
        {in_parent}
        if os.fork() == 0:
            signal.alarm(60)
            try:
                work()
                print("worked", flush=True)
            except RuntimeError as error:
                print("refused" if "spawn" in str(error) else error, flush=True)
            os._exit(0)
        os.wait()
    """)
    assert shown.strip() == expected


@needs_linux
def test_nothing_hangs_in_a_forked_child(tmp_path):
    shown, _ = run(f"""
        import os, pickle, signal
        source, target = data.blobs(900, 5, 30).frames()
        model = gsot.fit(source, target, features="features", label="label", smoothness=300,
                         group_sparsity=0)
        saved, solution = pickle.dumps(model), gsot.solve([[0.0]], [0])
        calls = [
            lambda: pickle.loads(saved), lambda: repr(pickle.loads(saved)), lambda: model.plan,
            lambda: model.transported, lambda: model.weights, lambda: model.alpha,
            lambda: model.save({str(tmp_path / "model")!r}), lambda: solution.plan,
            lambda: gsot.solve([[0.0]], [0]), lambda: gsot.check(model, source),
            lambda: model.suggest(3),
            lambda: source.select(gsot.on("features").predict(model)), lambda: model.plot(),
        ]
        for call in calls:
            if os.fork() == 0:
                signal.alarm(30)
                try:
                    call()
                except RuntimeError as error:
                    assert "spawn" in str(error)
                os._exit(0)
            print(os.wait()[1], flush=True)
    """)
    assert shown.split() == ["0"] * 13


@needs_linux
def test_all_work_runs_on_one_pool():
    script = """
        import os, pickle
        source, target = data.blobs(900, 5, 30).frames()
        fit = lambda **o: gsot.fit(source, target, features="features", label="label", **o)
        for model in (fit(), fit(smoothness=300, group_sparsity=0)):
            copy = pickle.loads(pickle.dumps(model))
            copy.plan, copy.transported, copy.weights, copy.alpha
        tasks = os.listdir("/proc/self/task")
        names = [open(f"/proc/self/task/{task}/comm").read() for task in tasks]
        print(sum(name.startswith("gsot-") for name in names), names.count(names[0]))
    """
    # A pool that rayon starts unasked would have the main thread's name.
    settings = {"POLARS_MAX_THREADS": "3", "RAYON_NUM_THREADS": "40", "OPENBLAS_NUM_THREADS": "1"}
    ours, unnamed = map(int, run(script, **settings)[0].split())
    assert ours == 3 and unnamed < 40


@needs_linux
@pytest.mark.parametrize(
    "call",
    [
        "gsot.fit(rows, rows, features=['x', 'shop'], label=None)",
        "rows.select(pl.struct('x', 'shop').gsot.transport(None, target=rows[:2_000]))",
        "rows.select(pl.struct('x', 'shop').gsot.transform(small, None))",
        "pickle.loads(dense).plan",
    ],
    ids=["fit", "transport", "transform", "saved plan"],
)
def test_what_does_not_fit_in_memory_is_refused(call):
    shown, _ = run(f"""
        import pickle, re, resource
        row = pl.int_range(100_000)
        rows = pl.select(x=row.sin(), shop=pl.format("shop {{}}", row % 500))
        small = gsot.fit(rows[:1_000], rows[:1_000], features=["x", "shop"], label=None)
        rows[:9].select(pl.struct("x", "shop").gsot.transform(small, None))
        if "dense" in {call!r}:
            frames = data.blobs(4_000, 2, 2).frames()
            dense = gsot.fit(*frames, features="features", label="label", smoothness=1e5)
            dense = pickle.dumps(dense)
        used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
        try:
            {call}
        except (MemoryError, pl.exceptions.ComputeError) as error:
            print(error)
    """)
    assert "would need about" in shown


def test_every_public_annotation_resolves():
    owners = [getattr(gsot, name) for name in gsot.__all__]
    owners += [getattr(gsot.dask, name) for name in gsot.dask.__all__]
    owners += [GroupSparseTransport, GroupSparseTransportAdapter]
    methods = [
        member for owner in owners for member in vars(owner).values() if inspect.isfunction(member)
    ]
    hints = [
        typing.get_type_hints(member) for member in owners + methods if "gsot" in member.__module__
    ]
    assert sum(map(bool, hints)) > 30
