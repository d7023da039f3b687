"""A flow's first step is taken once, before Prefect is there, and a retry takes it again."""

import logging

import pytest

from flows.steps.plans.head_start import HeadStart
from hazplan import HazplanError, InputError, Problem


def steps(*outcomes):
    waiting = list(outcomes)

    def step():
        logging.getLogger("hazplan").warning("%d left", len(waiting))
        if isinstance(outcome := waiting.pop(0), Exception):
            raise outcome
        return outcome

    return step


def test_the_task_gets_the_result_and_what_was_said():
    start = HeadStart(steps("first", "second"))
    assert [record.getMessage() for record in start.records] == ["2 left"]
    assert (start(), start()) == ("first", "second")


def test_an_outage_is_left_for_the_task_to_retry():
    start = HeadStart(steps(HazplanError("down"), "up"))
    with pytest.raises(HazplanError, match="down"):
        start()
    assert start() == "up"


def test_a_mistake_in_the_study_shows_at_once():
    with pytest.raises(InputError, match="No such file"):
        HeadStart(steps(InputError([Problem("roads.pbf", "No such file.", "Add it.")])))
