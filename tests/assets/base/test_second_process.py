import logging
import os
import subprocess
import sys
import time
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.second_process import Meanwhile, SecondProcess
from assets.base.toml_files import read_text


@pytest.fixture
def meanwhile(caplog):
    caplog.set_level(logging.INFO, log.name)
    with closing(Meanwhile()) as aside:
        yield aside


def test_work_that_was_begun_is_done_elsewhere_and_not_again(meanwhile):
    meanwhile.begin("where", lambda: os.getpid)
    meanwhile.begin("where", lambda: pytest.fail("made again"))
    assert meanwhile.result("where", os.getpid) in [child.pid for child in psutil.Process().children()]
    assert meanwhile.result("other", os.getpid) == os.getpid()


def test_its_failure_waits_for_the_step_that_needs_it(meanwhile, tmp_path):
    meanwhile.begin("read", lambda: partial(read_text, tmp_path / "absent.toml"))
    with pytest.raises(KnockonError, match=r"absent\.toml"):
        meanwhile.result("read", lambda: "")


@pytest.mark.parametrize("breaks", [partial(os._exit, 1), partial(int, "x")])
def test_work_that_breaks_down_is_done_here(meanwhile, breaks):
    meanwhile.begin("sum", lambda: breaks)
    assert meanwhile.result("sum", lambda: 3) == 3


def test_its_progress_is_shown_only_when_asked_for_and_its_warnings_always(caplog):
    caplog.set_level(logging.INFO, log.name)
    with closing(SecondProcess()) as process:
        for process.shows_progress in (False, True):
            process.submit(partial(log.info, "day %d", 1 + process.shows_progress))
            process.submit(partial(log.warning, "100% doubtful")).result()
    assert caplog.messages == ["100% doubtful", "day 2", "100% doubtful"]


def test_unwanted_work_is_ended():
    process = SecondProcess()
    pid = process.submit(os.getpid).result()
    process.submit(partial(time.sleep, 3600))
    process.close()
    assert not psutil.pid_exists(pid)


def test_it_does_not_outlive_a_process_that_is_killed():
    program = """
import os
from functools import partial
from assets.base.second_process import SecondProcess
process = SecondProcess()
print(process.submit(os.getpid).result(), flush=True)
talk = "from assets.base.progress import log\\nwhile True: log.info('busy')"
process.submit(partial(exec, talk)).result()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as first:
        second = psutil.Process(int(first.stdout.readline()))
        first.kill()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while second.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)


def test_a_program_that_ends_does_not_wait_for_it():
    program = """
import atexit, time
from functools import partial
from assets.base.second_process import SecondProcess
process = SecondProcess()
atexit.register(process.close)
process.submit(partial(time.sleep, 3600))
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == 0
