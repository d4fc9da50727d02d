"""The paper's constants. Samples are counted at 250 Hz."""

TRIAL_S = (1.0, 4.0)  # from the cue
STEP = 10  # samples in an update
WINDOWS = (100, 125, 150, 200, 250, 500, 750)  # the candidates for N

_RULES = {
    # (across subjects, more than two classes): (minimum length, tau)
    (False, False): (60, 0.7),
    (False, True): (60, 0.6),
    (True, False): (60, 0.6),
    (True, True): (50, 0.4),
}


def stopping_constants(cross_subject: bool, n_classes: int) -> tuple[int, float]:
    """The minimum length and tau."""
    return _RULES[cross_subject, n_classes > 2]
