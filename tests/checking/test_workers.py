import os
from concurrent.futures import BrokenExecutor

import pytest

from bilby_mrb.checking.workers import pooled


def test_the_values_come_back_in_the_order_of_the_samples():
    samples = [f"key {n}" for n in range(250)]
    with pooled({key: n for n, key in enumerate(samples)}, 2) as mapper:
        assert list(mapper(dict.get, samples)) == list(range(250))


def die(examiner, sample):
    os._exit(1)


def test_a_killed_worker_is_an_error_so_that_the_run_goes_on_to_save_its_samples():
    with pytest.raises(BrokenExecutor), pooled(None, 2) as mapper:
        list(mapper(die, [{}]))
