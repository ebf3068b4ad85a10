"""Measurements that are too long, or too dependent on the machine, for the tests."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the `faultlocus` command does
