"""A quick sample of `benchmarks.adversity`, on the real monitor."""

import pytest

from benchmarks.adversity import trial
from benchmarks.trials.scenario import METERINGS


@pytest.mark.parametrize("number", range(len(METERINGS)), ids=METERINGS)
def test_no_miss_no_stray_alert_and_no_long_spell(number):
    outcome = trial(seed=0, number=number, seconds=150, cases=["case14"])
    assert outcome.findings == []
    assert any(verdict.watched for verdict in outcome.verdicts)
    assert outcome.good_share > 0.1
