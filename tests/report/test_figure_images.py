import threading
from concurrent.futures import Future
from contextlib import closing

from jaxcast.report import figure_images
from jaxcast.report.page import Page
from jaxcast.search.workers import CoreWorker


def drawn(note=None):
    page = Page("Title")
    for power in (1, 2):
        with page.figure(f"Power {power}", width=2, height=1) as (axes,):
            axes.plot([0, 1, 2**power], label="$a$ ±")
            axes.legend()
            axes.note = note
    return page


def test_a_page_is_the_same_wherever_its_figures_are_painted():
    alone, answered = drawn().html(), threading.Event()
    assert alone.count('src="data:image/png;base64,iVBOR') == 2

    def call(*arguments):
        future = helper.call(*arguments)
        future.add_done_callback(lambda _: future.exception() or answered.set())
        return future

    with closing(CoreWorker(modules=())) as helper, figure_images.helped_by(call):
        page = drawn()
        assert answered.wait(120) and page.html() == alone
        assert drawn(note=threading.Lock()).html() == alone  # which cannot be pickled

    lost = Future()
    lost.set_exception(OSError("the helper was killed"))
    with figure_images.helped_by(lambda *_: lost):
        assert drawn().html() == alone
