import multiprocessing
import os
import threading
import time
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from workers import fail_some, fit_one, mark, process_id

import spatial_hedonic_plugin as hedonic
from spatial_hedonic_plugin import Cancelled, InputError, Model, parallel
from spatial_hedonic_plugin.arrays import chunks
from spatial_hedonic_plugin.parallel import parallel_map, run_cancellable
from spatial_hedonic_plugin.progress import stoppable

FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"]}
LONG = 60  # seconds, after which a wait has failed


class OneByOne(Executor):
    def submit(self, call):
        future = Future()
        future.set_result(call())
        return future


@pytest.fixture(scope="module", params=["default", "threads", "processes", "dask"])
def executor(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "_cores", lambda: 2)
        patch.setattr(parallel, "ROWS_FOR_THREADS", 0)
        if request.param == "default":
            yield None
        elif request.param == "threads":
            with ThreadPoolExecutor(2) as pool:
                yield pool
        elif request.param == "processes":
            with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
                yield pool
        else:
            yield from local_dask()


def local_dask():
    """As `LocalCluster`, but every server, even a worker's for HTTP, listens on the loopback alone."""
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": distributed.Scheduler, "options": local}
    worker = {"cls": distributed.Nanny, "options": {**local, "nthreads": 1}}
    # The workers keep this process's number of BLAS threads, on which the last digits depend.
    unset = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"])
    with dask.config.set({"distributed.nanny.pre-spawn-environ": unset}):
        cluster = distributed.SpecCluster({0: worker, 1: worker}, scheduler)
    with cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


@pytest.fixture(scope="module")
def city():
    city = hedonic.simulate_city(seed=1)
    sales = city.sales[:540].assign(year=2001 + np.arange(540) % 3)
    networks = hedonic.build_networks(city.stations, city.station_coordinates, station_id="name")
    return sales, city.coordinates[:540], networks


@pytest.fixture(scope="module")
def years(city):
    return hedonic.make_samples(*city[:2], split_by="year", **FIELDS)


@pytest.fixture(scope="module")
def runs(city, years):
    """Each function that takes an executor, and what it gives one by one."""
    sales, places, networks = city
    first = years.members[0]
    models = {
        "esf": Model.of(hedonic.fit_esf(first, eigenvectors=15)),
        "network": Model.of(hedonic.fit_network_model(first, networks, eigenvectors=15)),
    }
    calls = {
        "each": partial(hedonic.fit_each, years, partial(fit_one, "fit_esf", {"varying": ["age"], "eigenvectors": 15})),
        "gwr": partial(hedonic.fit_each, years, partial(fit_one, "fit_gwr", {"bandwidth": 60})),
        "years": partial(hedonic.fit_network_models, years, networks, smooth_ranges=True, eigenvectors=15),
        "quantiles": partial(hedonic.fit_quantiles, first, quantiles=[0.3, 0.5, 0.7], varying=["age"], bootstrap=20),
        "folds": partial(hedonic.compare_models, models, sales[:240], places[:240], fold_count=2),
    }
    return {name: (call, call(executor=OneByOne())) for name, call in calls.items()}


@pytest.mark.parametrize("name", ["each", "gwr", "years", "quantiles"])
def test_fits_and_model_files_do_not_depend_on_the_executor(executor, runs, name, tmp_path):
    (call, expected), fractions = runs[name], []
    found = call(executor=executor, progress=fractions.append)
    assert_frame_equal(found.columns, expected.columns, check_exact=True)
    assert hedonic.summarise(found) == hedonic.summarise(expected)
    assert 0 <= min(fractions) < 0.1
    assert fractions[-1] == max(fractions) == 1
    hedonic.save_model(Model.of(found), tmp_path / "fit.hedonic")
    assert "executor" not in hedonic.load_model(tmp_path / "fit.hedonic").options


def test_fits_on_threads_can_share_their_neighbours(years):
    fit = partial(fit_one, "fit_spatial_regression", {"neighbours": hedonic.Neighbours.nearest(5)})
    with ThreadPoolExecutor(3) as pool:
        study = hedonic.fit_each(years, fit, executor=pool)
    for sample, found in zip(years, study.results):
        assert hedonic.summarise(found) == hedonic.summarise(fit(sample, lambda _: None))


@pytest.mark.parametrize("rule", ["nearest", "band", "inverse_distance", "voronoi", "matrix", "along"])
def test_every_kind_of_neighbours_reaches_the_executor_and_comes_back(executor, city, years, rule):
    if rule == "matrix":
        neighbours = hedonic.Neighbours.from_matrix(hedonic.Neighbours.nearest(15).weights(city[1]).matrix)
    elif rule == "along":
        neighbours = hedonic.neighbours_along([np.array([city[1].min(axis=0), city[1].max(axis=0)])])
    else:
        neighbours = getattr(hedonic.Neighbours, rule)()
    call = partial(hedonic.fit_each, years, partial(fit_one, "diagnose", {"neighbours": neighbours}))
    assert hedonic.summarise(call(executor=executor)) == hedonic.summarise(call(executor=OneByOne()))


def test_a_comparison_does_not_depend_on_the_executor(executor, runs):
    call, expected = runs["folds"]
    found = call(executor=executor)
    assert_frame_equal(found.ranking, expected.ranking, check_exact=True)
    assert_frame_equal(found.held_out, expected.held_out, check_exact=True)


def test_every_function_hands_its_fits_to_the_executor(runs):
    class Counting(OneByOne):
        def submit(self, call):
            counts[name] += 1
            return super().submit(call)

    counts = dict.fromkeys(runs, 0)
    for name in runs:
        runs[name][0](executor=Counting())
    assert counts == {"each": 3, "gwr": 3, "years": 6, "quantiles": 3, "folds": 4}


def test_a_year_that_fails_is_left_out_unless_all_do(executor, years):
    study = hedonic.fit_each(years, partial(fail_some, ["2002"]), executor=executor)
    assert [result.sample.group for result in study.results] == ["2001", "2003"]
    assert "2002 was not fitted. No fit for 2002." in study.warnings
    with pytest.raises(InputError, match="No fit for 2001"):
        hedonic.fit_each(years, partial(fail_some, ["2001", "2002", "2003"]), executor=executor)


def test_the_first_items_error_is_raised_whatever_its_kind(executor, years):
    with pytest.raises(AttributeError, match="no_such_fit"):
        hedonic.fit_each(years, partial(fit_one, "no_such_fit", {}), executor=executor)
    with pytest.raises(InputError, match="No fit for 2002"):
        parallel_map(partial(fail_some, ["2002", "2003"]), years.members, executor=executor)


def test_work_leaves_the_process_only_on_an_executor_of_processes(executor):
    here = executor is None or isinstance(executor, ThreadPoolExecutor)
    assert (os.getpid() in parallel_map(process_id, [0, 1], executor=executor)) == here
    assert parallel_map(process_id, [], executor=executor) == []


def test_cancelling_drops_the_work_that_has_not_begun(executor, tmp_path):
    def cancel(fraction):
        assert threading.current_thread() is threading.main_thread()
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        parallel_map(mark, [Path(tmp_path, str(number)) for number in range(200)], executor=executor, progress=cancel)
    assert len(parallel_map(process_id, range(4), executor=executor)) == 4
    time.sleep(0.3)
    begun = len(list(tmp_path.iterdir()))
    time.sleep(0.3)
    assert 0 < begun == len(list(tmp_path.iterdir())) < 200


def test_a_thread_reports_its_own_progress_and_stops_when_cancelled():
    stopped = threading.Event()

    def endless(_item, progress):
        try:
            while True:
                progress(0.25)
                time.sleep(0.01)
        finally:
            stopped.set()

    def cancel(fraction):
        if fraction == 0.25:
            raise Cancelled

    with ThreadPoolExecutor(1) as pool, pytest.raises(Cancelled):
        parallel_map(endless, [0], executor=pool, progress=cancel)
    assert stopped.is_set()


def test_many_quick_tasks_still_report_progress():
    fractions = []
    assert parallel_map(lambda item, _: -item, range(4), executor=OneByOne(), progress=fractions.append) == [
        0,
        -1,
        -2,
        -3,
    ]
    assert sorted(set(fractions)) == [0, 0.25, 0.5, 0.75, 1]


def test_work_that_the_executor_drops_is_not_waited_for():
    class Dropping(Executor):
        def submit(self, call):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(CancelledError):
        parallel_map(process_id, [0], executor=Dropping())


@pytest.mark.parametrize("rows", [99_999, 100_000])
def test_only_large_fits_go_to_threads_unasked(rows, monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    monkeypatch.setattr(parallel, "ROWS_FOR_THREADS", 100_000)
    threads = parallel.map_fits(lambda *_: threading.get_ident(), range(3), rows, None, lambda _: None)
    assert (threading.get_ident() in threads) == (rows < 100_000)


def test_a_tasks_own_pieces_stay_in_its_thread():
    def threads(_item, _progress):
        return {threading.get_ident(), *parallel_map(lambda *_: threading.get_ident(), range(3))}

    with ThreadPoolExecutor(2) as pool:
        assert [len(found) for found in parallel_map(threads, range(3), executor=pool)] == [1, 1, 1]


def test_an_awaited_call_gives_its_answer_or_is_abandoned():
    release, ticks = threading.Event(), []

    def check_cancelled():
        ticks.append(None)
        if len(ticks) == 3:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_cancellable(lambda: release.wait(LONG), check_cancelled)
    assert run_cancellable(lambda: release.wait(LONG), release.set) is True
    with pytest.raises(ZeroDivisionError):
        run_cancellable(lambda: 1 / 0, lambda: None)


def test_work_without_a_callback_stops_when_its_run_does():
    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled), stoppable(cancel):
        list(chunks(10))
    assert list(chunks(10)) == [slice(0, 10)]
