import numpy as np
import pytest

from vrjax.fitting.beam_test.histogram import Histogram

EDGES = [0, 1e-6, 3e-6]


def test_it_keeps_its_own_read_only_copy():
    counts = np.array([[1.0, 2.0]])
    histogram = Histogram(counts, EDGES, EDGES[:2], notes="One note.")
    counts[0, 0] = 7
    assert histogram.counts.tolist() == [[1, 2]]
    assert histogram.notes == ("One note.",)
    with pytest.raises(ValueError, match="read-only"):
        histogram.counts[0, 0] = 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2.5], EDGES), "weighted: one bin holds 2.5"),
        (([1e-9, 3e-9], EDGES), "weighted"),
        (([1, -2], EDGES), "weighted: one bin holds -2"),
        (([1, np.nan], EDGES), "counts must be finite"),
        (([0, 0], EDGES), "empty"),
        (([1, 2, 3], EDGES), r"shape \(3,\), but the edges make \(2,\)"),
        (([[1], [2]], EDGES, EDGES[:2]), "entry angle's axis comes first"),
        (([1, 2], EDGES[::-1]), "must rise"),
        (([1, 2], [0, 10, 20]), "Check the unit"),
        (([1], 1e-6), "two or more edges"),
        ((np.broadcast_to(1, (4000, 1001)), EDGES), "over the limit of 4,000,000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Histogram(*arguments)
