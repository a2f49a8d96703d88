"""Tasks for the tests of executors. Another process can import this module, as it cannot a test's."""

import os
import time

import spatial_hedonic_plugin as hedonic


def fit_one(estimator, options, sample, progress):
    return getattr(hedonic, estimator)(sample, progress=progress, **options)


def fail_some(groups, sample, progress):
    if sample.group in groups:
        raise hedonic.InputError(f"No fit for {sample.group}.")
    return hedonic.fit_esf(sample, eigenvectors=15, progress=progress)


def process_id(item, progress):
    return os.getpid()


def mark(path, progress):
    path.touch()
    time.sleep(0.05)
