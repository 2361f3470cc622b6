import dataclasses
import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import planted, python

import lintrade as lt
from lintrade._base.parallel import _Call
from lintrade._trading.ledger import Fills

MODEL = lt.OU(0.01, 0.01)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def everything(**where):
    long = lt.simulate(MODEL, 2_200_000, rng=0, **where)
    wide = lt.simulate(lt.OU(0.1, 0.1, lt.JumpNoise(0.1, 3)), 30_000, paths=40, rng=1, **where)
    signal, returns = np.stack([planted(seed, 600, 0.003) for seed in range(3)], axis=-1)
    found = lt.search_threshold(MODEL, 1, 10**6, rng=2, replicas=8, **where)
    study = lt.study(np.exp(0.01 * wide[:700].cumsum(axis=0)), cost=1e-4, train=300, **where)
    results = [
        long,
        wide,
        lt.sweep(long, None, np.linspace(0, 0.2, 50), cost=1, **where).net,
        lt.sweep(wide[:500, :3], cost=1, **where).net,
        lt.backtest(wide, None, 0.2, cost=1, **where).pnl,
        lt.backtest(
            wide, None, lt.solve_band(MODEL, 1, lt.PowerRisk(1)), cost=1, record=False, **where
        ).utility,
        lt.walk_forward(signal, returns, 1e-4, train=200, **where).pnl,
        study.positions,
        study.signal_worth(**where)["low"],
        lt.compare(study, grid={"cost": [1e-4, 1e-3], "response": ["direct", "blend"]}, **where).table["low"],
        np.array([found.threshold, found.stderr]),
    ]
    return [hash(result.tobytes()) for result in results]


@pytest.fixture(scope="module")
def expected():
    return everything()


@pytest.mark.parametrize("workers", [2, 5, -1])
def test_any_number_of_workers_gives_the_same_bits(expected, workers):
    assert everything(workers=workers) == expected


def test_several_python_threads_at_once(expected):
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda workers: everything(workers=workers), [1, 2, 2])) == [expected] * 3


def test_an_error_in_a_worker_reaches_the_caller():
    signal = np.ones((100, 30))
    signal[7, 20] = np.inf
    with pytest.raises(ValueError, match="row 7, column 20"):
        lt.backtest(signal, None, 1, cost=1, workers=2)


def test_a_task_that_arrives_unaligned_is_aligned():
    unaligned = np.frombuffer(b"." + np.arange(3.0).tobytes(), offset=1)
    call = pickle.loads(pickle.dumps(_Call(tuple, b"", None)))
    record = dataclasses.make_dataclass("Record", ["table"], frozen=True)(unaligned)
    fills, (table,), named, record = call((Fills(unaligned, None), [unaligned], {"x": unaligned}, record))
    assert not unaligned.flags.aligned
    for found in (fills.quantities, table, named["x"], record.table):
        assert (found.flags.aligned, found.tolist()) == (True, [0, 1, 2])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same_bits(expected, client):
    assert everything(executor=client.get_executor()) == expected


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("itself", [True, False])
def test_a_failed_call_on_dask_does_not_cancel_the_next(client, itself):
    good = lt.simulate(MODEL, 100, paths=12, rng=0)
    bad, executor = good.copy(), client if itself else client.get_executor()
    bad[5, 0] = np.inf
    for _ in range(6):
        with pytest.raises(ValueError, match="row 5, column 0"):
            lt.backtest(bad, None, 0.01, cost=1, executor=executor)
        found = lt.backtest(good, None, 0.01, cost=1, executor=executor)
        assert found.net.tolist() == lt.backtest(good, None, 0.01, cost=1).net.tolist()


@pytest.mark.filterwarnings("ignore")
def test_a_dask_worker_dies_during_the_run(client, tmp_path):
    marker, caller = tmp_path / "died", os.getpid()

    def expected_return(p):
        if os.getpid() != caller and len(p) > 10_000:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return p
            os._exit(1)  # the worker that is running this task ends itself, without warning
        return p

    options = {"rng": 0, "replicas": 8, "expected_return": expected_return}
    remote = lt.search_threshold(MODEL, 1, 10**6, executor=client.get_executor(), **options)
    assert marker.exists()
    assert remote.pnl_rates.tolist() == lt.search_threshold(MODEL, 1, 10**6, **options).pnl_rates.tolist()


def test_an_executor_is_sent_seeds_not_paths():
    sizes = []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *args):
            sizes.append(len(pickle.dumps(args)))
            return super().submit(function, *args)

    with Counting(2) as executor:
        lt.simulate(MODEL, 3 * 10**6, rng=0, executor=executor)
        lt.search_threshold(MODEL, 1, 10**7, rng=0, executor=executor)
    assert 0 < max(sizes) < 20_000


@posix
def test_after_fork(tmp_path):
    code = """
import os, lintrade as lt
def run(): return lt.simulate(lt.OU(0.1, 1), 3 * 10**6, rng=0, workers=2)[-1]
before = run()
if (child := os.fork()) == 0:
    os._exit(7 if run() == before else 1)
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    assert python(code, tmp_path).stdout == "7\n"


@posix
@pytest.mark.parametrize(
    "call",
    [
        "lt.backtest(endless, None, 1, cost=1, record=False)",
        "lt.backtest(endless, None, band, cost=1, record=False, workers=2)",
        "lt.backtest(endless[:, 0], None, 1, cost=1, record=False)",
        "lt.sweep(endless, None, [1], cost=1, workers=2)",
        "lt.search_threshold(model, 1, 10**15)",
        "with ThreadPoolExecutor(2) as own: lt.search_threshold(model, 1, 10**15, executor=own)",
        "with ThreadPoolExecutor(2) as own: "
        "lt.backtest(endless, None, 1, cost=1, record=False, executor=own)",
        "lt.search_threshold(model, 1, 10**15, workers=2)",
        "lt.solve(lt.OU(1e-8, 1e-10), 1, method='bellman', max_iterations=10**12)",
    ],
)
def test_ctrl_c_ends_a_call_that_would_take_hours(call, tmp_path):
    code = f"""
import os, signal, threading, numpy as np, lintrade as lt
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)
model, endless = lt.OU(0.1, 1), np.broadcast_to(2.0, (10**14, 2))
band = lt.solve_band(model, 1, lt.PowerRisk(1))
lt.backtest, lt.sweep, lt.search_threshold
threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {call}
except KeyboardInterrupt:
    print("stopped", [thread.name for thread in threading.enumerate() if "lintrade" in thread.name])
"""
    assert python(code, tmp_path).stdout == "stopped []\n"


def test_a_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "panel.npy", lt.simulate(MODEL, 10**6, paths=2, rng=0).copy("C"))
    panel, band = np.load(tmp_path / "panel.npy", mmap_mode="r"), lt.solve_band(MODEL, 1, lt.PowerRisk(1))
    expected = lt.backtest(np.array(panel), None, 0.1, cost=1).net
    tracemalloc.start()
    found = lt.backtest(panel, panel, 0.1, cost=1, record=False).net
    lt.backtest(panel, None, band, cost=1, record=False)
    lt.sweep(panel, None, [0.1], cost=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == expected.tolist()
    assert peak < panel.nbytes / 20


def test_a_signal_that_changes_under_the_kernels_cannot_crash_them(tmp_path):
    code = """
import threading, numpy as np, lintrade as lt
waves, done = np.tile([1.0, -1.0], 200_000), threading.Event()
signal, band = waves.copy(), lt.solve_band(lt.OU(0.1, 0.1), 1, lt.PowerRisk(1))
def scribble():
    while not done.is_set():
        for factor in (0.1, 1.0, np.nan, 1.0):
            np.multiply(waves, factor, out=signal)
threading.Thread(target=scribble).start()
try:
    for _ in range(60):
        lt.sweep(signal, waves, [0.5], cost=0.1)
        lt.backtest(signal, waves, band, cost=0.1)
except ValueError:
    pass
done.set()
print("alive")
"""
    assert python(code, tmp_path).stdout == "alive\n"
