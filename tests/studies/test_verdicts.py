import random
from collections import Counter
from statistics import fmean

import pytest

from qosnet.emulation.studies.verdicts import above, by_resampling, every, within

stats = pytest.importorskip("scipy.stats")


def positive(samples):
    return above(fmean(samples), 0)


@pytest.mark.parametrize("count", [8, 20])
def test_resampling_decides_about_as_students_test_does(count):
    rng, agreed, verdicts = random.Random(1), 0, Counter()
    for _ in range(150):
        mean = rng.choice([-1, 0, 1])
        samples = [rng.gauss(mean, 1) for _ in range(count)]
        expected = fmean(samples) > 0 if stats.ttest_1samp(samples, 0).pvalue < 0.05 else None
        verdict = by_resampling(positive, samples)
        verdicts[verdict] += 1
        agreed += verdict == expected
    assert agreed >= 138
    assert min(verdicts[each] for each in (True, False, None)) > 20


def test_zeros_and_a_handful_of_samples_decide_nothing():
    assert by_resampling(positive, [0.0] * 50) is None
    assert by_resampling(positive, [1.0] * 5) is None
    assert by_resampling(positive, [1.0] * 6) is True


def test_an_interval_decides_only_from_one_side():
    assert [within(value, 1, 0, 10) for value in (5, 9.5, 10.5, 11.5)] == [True, None, None, False]


def test_one_failure_decides_and_one_doubt_does_not():
    cases = ([True, True], [True, None], [None, False], [])
    assert [every(case) for case in cases] == [True, None, False, None]
