import logging
import sys
from contextlib import closing
from threading import Event

import pytest

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.threads import Meanwhile


@pytest.fixture
def meanwhile(caplog):
    caplog.set_level(logging.INFO, log.name)
    with closing(Meanwhile()) as aside:
        yield aside


def test_work_that_was_begun_is_not_done_again(meanwhile):
    for answer in (1, 2):
        meanwhile.begin("sum", lambda answer=answer: answer)
    assert meanwhile.result("sum", lambda: 3) == 1
    assert meanwhile.result("other", lambda: 3) == 3


def test_its_failure_waits_for_the_step_that_needs_it(meanwhile):
    def fail():
        raise KnockonError("no such day")

    meanwhile.begin("sum", fail)
    with pytest.raises(KnockonError, match="no such day"):
        meanwhile.result("sum", lambda: 0)


def test_only_its_warnings_are_shown_beside_another_step(meanwhile, caplog):
    done = Event()
    meanwhile.begin("talk", lambda: (log.info("busy"), log.warning("doubtful"), done.set()))
    done.wait()
    log.info("another step")
    assert caplog.messages == ["doubtful", "another step"]


def test_unwanted_work_stops_at_its_next_word_of_progress(caplog):
    caplog.set_level(logging.INFO, log.name)
    usual_s, aside, begun, ended = sys.getswitchinterval(), Meanwhile(), Event(), Event()

    def endless():
        try:
            while True:
                log.info("busy")
                begun.set()
        finally:
            ended.set()

    aside.begin("endless", endless)
    begun.wait()
    aside.close()
    assert ended.is_set()
    assert (log.filters, sys.getswitchinterval()) == ([], pytest.approx(usual_s))
