"""A fit on a loopback Dask cluster beside the local fit, with a worker killed midway.

python bench/cluster.py [--events 10000000]
"""

import argparse
import os
import signal
import tempfile
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.base import clone

from common import show, simulate, with_diagonal
from modulant import MMPPEstimator, distributed


def timed(fit, *arguments):
    start = time.perf_counter()
    return fit(*arguments), time.perf_counter() - start


def compare(client, model, X, frame):
    local, local_seconds = timed(clone(model).fit, X)
    remote, seconds = timed(distributed.fit, clone(model), frame)
    victim = min(client.run(os.getpid).values())
    accident = threading.Timer(seconds / 2, os.kill, [victim, signal.SIGKILL])
    accident.start()
    restarted = distributed.fit(clone(model), frame)
    assert not accident.is_alive(), "the fit ended before the accident"
    client.wait_for_workers(2, timeout=60)  # its nanny starts another
    errors = [
        max(
            np.abs(getattr(other, name) / getattr(local, name) - 1).max()
            for name in ("rates_", "generator_")
        )
        for other in (remote, restarted)
    ]
    return [
        abs(restarted.log_likelihood_ / local.log_likelihood_ - 1),
        *errors,
        seconds / local_seconds,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    truth, times = simulate(3, parser.parse_args().events)
    X = pd.DataFrame({"time": times, "group": np.arange(len(times)) // 1000})
    start = {"rates_init": 1.5 * truth.rates_, "generator_init": with_diagonal(np.ones((3, 3)))}
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        for k, part in enumerate(np.array_split(np.arange(len(X)), 4)):
            X.iloc[part].to_parquet(f"{folder}/{k}.parquet", index=False)
        frame = dd.read_parquet(folder)
        rows = {
            "one record": compare(client, MMPPEstimator(3, **start), X, frame),
            "groups": compare(client, MMPPEstimator(3, group="group", **start), X, frame),
        }
    columns = ["log-likelihood", "parameters", "parameters, restarted", "time over local"]
    show("Relative differences from the local fit", pd.DataFrame(rows, columns).T)
