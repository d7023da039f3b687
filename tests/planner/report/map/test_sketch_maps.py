import numpy as np
from scipy.spatial.distance import pdist

from planner.report.map.sketch_maps import LandFrame


def test_numbers_at_one_spot_are_moved_apart_and_a_lone_one_stays():
    frame = LandFrame(np.zeros(2), 1, 2000, 1000)
    xy = frame.spread(np.array([[1500, 500], *[[300, 0]] * 6, [310, 20]], float), 0.05)
    assert pdist(xy).min() > 95
    assert xy.min() >= 50
    assert np.hypot(*(xy[0] - (1500, 500))) <= 1
