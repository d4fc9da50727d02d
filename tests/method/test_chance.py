import pytest

from frdw.method.chance import imbalance_remark


@pytest.mark.parametrize(
    ("counts", "trial_s", "words"),
    [
        # 1 + 0.7 log2(0.7) + 0.3 log2(0.3) = 0.1187 bits, 250 times a minute
        ([70, 30], 0.24, "accuracy 0.700 and 29.7 bits/min at 0.24 s"),
        ([30, 70], 2.4, "accuracy 0.700 and 3.0 bits/min"),
        # 2 + 0.5 log2(0.5) + 0.5 log2(0.5 / 3) = 0.2075 bits
        ([20, 20, 0, 0], 1.0, "accuracy 0.500 and 12.5 bits/min"),
        ([9, 0], 1.0, "accuracy 1.000 and 60.0 bits/min"),
    ],
)
def test_unequal_classes_get_the_blind_guess_as_a_figure(counts, trial_s, words):
    assert words in imbalance_remark(counts, trial_s)


@pytest.mark.parametrize("counts", [[50, 50], [51, 49], [7, 7, 7], [72, 71, 72, 70], [0, 0], []])
def test_classes_that_are_all_but_equal_get_no_remark(counts):
    assert imbalance_remark(counts, 0.24) is None
