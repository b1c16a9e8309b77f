"""Progress, Ctrl-C, threads and memory, mostly in interpreters of their own."""

import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import data
import nbclient
import nbformat
import pytest
from helpers import fit, needs_linux, python, run, small
from polars.testing import assert_frame_equal

# A solve that would take far longer than any test, and an interruption for it.
ENDLESS = """
import os, signal, threading, time
source, target = data.blobs(3_000, 20, 10).frames()
both = pl.concat([source, target], how="diagonal").with_columns(site=pl.int_range(6_000) % 2)
slow = dict(gamma=1e-6, rho=0.5, cost_scale="max", solver="lbfgs", screening="none", tol=1e-12)
features = pl.col("features")

def fit(**options):
    gsot.fit(source, target, features="features", label="label", **slow, **options)

def collect(engine="in-memory"):
    moved = features.gsot.transport("label", target=target, **slow)
    source.lazy().select(moved).collect(engine=engine)

def stream():
    # The streaming engine raises KeyboardInterrupt twice for one signal, with or without a plugin.
    try:
        collect("streaming")
    finally:
        time.sleep(0.01)

def over():
    new = pl.col("label").is_null()
    both.select(features.gsot.transport("label", is_target=new, **slow).over("site"))

def interrupt(work, after):
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        work()
    except KeyboardInterrupt:
        print("interrupted")
"""


@needs_linux
@pytest.mark.parametrize("work", ["fit", "collect", "stream", "over"])
def test_ctrl_c_stops_the_work_itself_and_the_next_query_runs(work):
    script = f"""
for _ in range(2):
    interrupt({work}, 0.5)
    time.sleep(1)
    before = time.process_time()
    time.sleep(0.3)
    print("idle" if time.process_time() - before < 0.1 else "busy")
    print(source[:50].select(features.gsot.report("label", target=target[:50])).item()["status"])
    signal.signal(signal.SIGINT, signal.default_int_handler)  # as a notebook does for each cell
"""
    assert run(ENDLESS + script)[0].split() == ["interrupted", "idle", "converged"] * 2


def on_terminal(script):
    import pty

    reader, writer = pty.openpty()
    subprocess.run(**python(ENDLESS + script), stderr=writer, check=True, timeout=300)
    os.write(writer, b"$")
    shown = b""
    while not shown.endswith(b"$"):
        shown += os.read(reader, 1 << 16)
    os.close(reader)
    os.close(writer)
    return shown.decode()[:-1]


@needs_linux
@pytest.mark.parametrize(("work", "state"), [("fit", ""), ("over", "0/2 groups, ")])
def test_a_terminal_shows_one_bar_that_is_then_erased(work, state):
    shown = on_terminal(f"interrupt({work}, 3); time.sleep(1)")
    assert re.search(rf"\rgsot \[.{{20}}\] {state}error \d\.\de[-+]\d\d, tol 1e-12", shown)
    assert "\n" not in shown
    assert re.search(r"\r +\r$", shown)


@needs_linux
def test_the_bar_can_be_silenced_or_forced_and_is_absent_from_pipes():
    assert on_terminal("interrupt(lambda: fit(progress=False), 1.6)") == ""
    assert run(ENDLESS + "interrupt(fit, 1.6)")[1] == ""
    assert "tol 1e-12" in run(ENDLESS + "interrupt(lambda: fit(progress=True), 1.6)")[1]


@needs_linux
@pytest.mark.any_polars
def test_a_notebook_shows_the_bar_of_a_query():
    cell = nbformat.v4.new_code_cell(python(ENDLESS + "interrupt(collect, 2.5)")["args"][-1])
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.NotebookClient(notebook, timeout=120).execute(env=python("")["env"])
    assert any(
        out.name == "stderr" and "tol 1e-12" in out.text for out in notebook.cells[0].outputs
    )
    assert any(
        out.name == "stdout" and "interrupted" in out.text for out in notebook.cells[0].outputs
    )


def test_fit_releases_the_gil():
    frames, done, turns = data.blobs(2_000, 20, 10).frames(), threading.Event(), 0

    def work():
        fit(
            *frames,
            solver="lbfgs",
            screening="none",
            gamma=1e-4,
            rho=0.5,
            max_iter=500,
            strict=False,
        )
        done.set()

    threading.Thread(target=work).start()
    while not done.wait(0.001):
        turns += 1
    assert turns > 50


def test_calls_from_several_threads_give_the_single_thread_results():
    problems = [small(300, 280, seed=seed).frames() for seed in range(12)]
    with ThreadPoolExecutor(6) as pool:
        plans = list(pool.map(lambda frames: fit(*frames).plan, problems))
    for frames, plan in zip(problems, plans, strict=True):
        assert_frame_equal(plan, fit(*frames).plan, check_exact=True)


@needs_linux
@pytest.mark.any_polars
def test_repeated_calls_do_not_leak():
    script = """
        source, target = data.blobs(40, 30, 3).frames()
        features = pl.col("features")

        def resident_after(rounds):
            for k in range(rounds):
                moved = source.with_columns(features + k)
                model = gsot.fit(moved, target, features="features", label="label")
                model.plan, model.transported
                source.select(features.gsot.transport("label", target=target))
                source.select(features.gsot.transform(model, "label"))
                try:
                    source.select(features.gsot.plan("label", target=target.clear()))
                except pl.exceptions.ComputeError:
                    pass
            return int(open("/proc/self/statm").read().split()[1]) * 4096

        before = resident_after(500)
        print(resident_after(2_500) - before)
    """
    # Each of the 10,000 calls handles 10 kB of features, so keeping them would show as 100 MB.
    assert int(run(script)[0]) < 15 << 20


@needs_linux
@pytest.mark.any_polars
def test_under_a_memory_cap_oversized_problems_are_refused():
    script = """
        import resource
        source, target = data.blobs(150_000, 2, 2).frames()
        gsot.fit(source[:999], target[:999], features="features", label="label")
        mapped = int(open("/proc/self/statm").read().split()[0]) * 4096
        resource.setrlimit(resource.RLIMIT_AS, (mapped + (2 << 30),) * 2)
        for options in ({"smoothness": 10}, {"solver": "lbfgs"}):
            try:
                gsot.fit(source, target, features="features", label="label", **options)
            except MemoryError as error:
                print(error)
    """
    plan, matrix = run(script)[0].splitlines()
    assert re.search(r"the plan would need about [\d.]+ GiB.*lower smoothness", plan)
    assert re.search(r"would need about 167\.\d GiB", matrix)
