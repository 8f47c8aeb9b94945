"""What the cache keeps. Its clock is the test's own, so nothing here is timed."""

import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest

from npvcore._core import memo
from npvcore._core.memo import Memo, bytes_held

MEGABYTE = 1_000_000


class Owner:
    def __init__(self, within: Memo) -> None:
        self.memo = within.of(self)


@pytest.fixture
def taking(monkeypatch):
    """Gives work that takes so many seconds, and yields a megabyte. The budget is twenty of those."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(memo, "time", clock)
    monkeypatch.setattr(memo, "BUDGET", 20 * MEGABYTE)

    def work(seconds, size=MEGABYTE):
        def compute():
            clock.now += seconds
            return np.zeros(size, dtype=np.uint8)

        return compute

    return work


def test_owners_share_a_budget_and_not_their_keys(taking):
    cache = Memo()
    first, second = Owner(cache), Owner(cache)
    for number in range(100):
        first.memo.get(number, taking(0.1))
        second.memo.get(-1 - number, taking(0.1))
    assert 18 * MEGABYTE < bytes_held(cache) <= 23 * MEGABYTE
    assert [key in first.memo for key in (0, 99, -100)] == [False, True, False]
    assert -100 in second.memo


def test_cheap_results_push_out_neither_a_bootstrap_nor_its_cohort(taking):
    cache = Memo()
    cache.get("cohort", lambda: Owner(cache)).memo.get("bootstrap", taking(120))
    for number in range(2000):
        cache.get(number, taking(0.01))
    assert "cohort" in cache
    assert "bootstrap" in cache.get("cohort", pytest.fail).memo


def test_data_larger_than_the_budget_raise_it(taking):
    cache = Memo()
    for number in range(5):
        cache.get(number, taking(1, 100 * MEGABYTE))
    assert [number in cache for number in range(5)] == [False, True, True, True, True]


def test_results_are_freed_with_their_cache():
    owner = Owner(Memo())
    result = weakref.ref(owner.memo.get("key", lambda: np.zeros(3)))
    assert result() is not None
    del owner
    gc.collect()
    assert result() is None
