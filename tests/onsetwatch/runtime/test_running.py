"""A worker that rests is called when it has work, and not otherwise."""

import time

import pytest

from onsetwatch.runtime.running import Loop
from tests.stack import until


@pytest.fixture
def resting():
    loops = []

    def start(*answers):
        """Its step gives or raises these in turn, and then has nothing to do."""
        calls = []

        def step():
            calls.append(answer := answers[len(calls)] if len(calls) < len(answers) else None)
            if isinstance(answer, Exception):
                raise answer
            return answer

        loops.append(loop := Loop("test", step, 0.01, 3600))
        loop.start()
        return loop, calls

    yield start
    for loop in loops:
        loop.stop()


def test_it_comes_back_at_its_deadline_and_after_a_failure_and_then_rests(resting):
    _, calls = resting(0.05, -1, ValueError())
    until(lambda: len(calls) == 4, 20)
    time.sleep(0.2)
    assert len(calls) == 4


def test_a_nudge_ends_its_rest(resting):
    loop, calls = resting(1000)
    until(lambda: calls)
    loop.nudge()
    until(lambda: len(calls) == 2, 20)
