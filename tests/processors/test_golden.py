import pytest

from tests.processors import golden
from tests.processors.scripts import FEED_TYPES


@pytest.mark.parametrize("case", golden.CASES)
def test_stored_records_give_the_messages_that_they_gave_before(case):
    assert golden.actual(case) == golden.expected(case), "if the change is intended, run `make golden`"


def test_every_feed_type_has_a_case_from_its_start_and_one_from_its_checkpoint():
    assert {name + ending for name in FEED_TYPES for ending in ("", ".from-v1")} <= set(golden.CASES)
