import threading

from jaxcast.search.workers import CoreWorker


def test_a_closed_worker_leaves_no_thread_to_race_the_exit():
    before = set(threading.enumerate())
    CoreWorker(None).close()
    assert set(threading.enumerate()) <= before
