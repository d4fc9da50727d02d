from frdw.dsp.filters import Band, Filter
from frdw.method.settings import Settings
from frdw.online.scoring import Tally, Trial


def summary_of_always_left(n_left, n_right):
    description = Settings(
        classes=("left", "right"),
        ch_names=("C3", "C4"),
        sfreq=250.0,
        filter=Filter((Band(8, 26, 5),), 250.0, causal=False),
        start_samples=250,
        window_samples=150,
        step_samples=10,
    )
    tally = Tally(description)
    for number, label in enumerate(["left"] * n_left + ["right"] * n_right):
        tally.add(Trial(number, label, "left", 0.9, 60, "decided", 0.0))
    return tally.summary()


def test_the_summary_says_what_a_blind_guess_scores_on_unequal_classes():
    *_, figures, remark = summary_of_always_left(70, 30)
    assert "itr 29.68" in figures
    assert "(70, 30 trials)" in remark
    assert "29.7 bits/min" in remark
    assert "(5, 0 trials)" in summary_of_always_left(5, 0)[-1]
    assert summary_of_always_left(50, 50)[-1].startswith("Bits a minute: itr 0.00")
