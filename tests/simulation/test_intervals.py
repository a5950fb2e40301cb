import numpy as np
from pytest import approx

from provisioner_app.simulation.intervals import Estimate, mean, ratio


def test_intervals_cover_the_truth_95_times_in_100():
    random = np.random.RandomState(1)
    means, ratios = [], []
    for _ in range(1000):
        lost = random.gamma(8, 10, 30)
        gained = 0.7 * lost + random.normal(0, 5, 30)
        means.append(abs(mean(lost).value - 80) <= mean(lost).ci95)
        ratios.append(abs(ratio(gained, lost).value - 0.7) <= ratio(gained, lost).ci95)
    assert (np.mean(means), np.mean(ratios)) == approx((0.95, 0.95), abs=0.02)


def test_one_day_has_no_interval_and_proves_nothing():
    assert mean(np.array([5.0])) == (5, None)
    estimates = [(5, None), (5, 5), (5, 4), (-5, 4)]
    assert [Estimate(*each).sign for each in estimates] == [0, 0, 1, -1]
