import os
import sys

import pytest
import torch

from ratefield.models.numerics.threads import threads_for

LARGE = 10**6


@pytest.mark.parametrize(("asked", "threads"), [("3", 3), ("5,2", 5), ("", 7), ("0", 7), ("many", 7)])
def test_without_torch_threads_follow_the_environment_or_the_cores(monkeypatch, asked, threads):
    monkeypatch.delitem(sys.modules, "torch")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert (threads_for(LARGE), threads_for(1)) == (threads, 1)


def test_with_torch_threads_follow_its_setting(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setattr(torch, "get_num_threads", lambda: 11)
    assert threads_for(LARGE) == 11
