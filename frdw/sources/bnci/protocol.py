"""The facts of the two Graz experiments, and the record that both file formats are read into."""

from dataclasses import dataclass

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray

SFREQ = 250.0
N_EOG = 3  # the last channels of every file
SUBJECTS = tuple("123456789")


@dataclass(frozen=True)
class Protocol:
    code: str  # BNCI's name for it, and its folder on their server
    moabb_code: str  # MOABB's name for it
    nemar_id: str  # of its copy at NEMAR
    letter: str  # the first of every file name
    ch_names: tuple[str, ...]
    classes: tuple[str, ...]  # in the order of the files' labels 1, 2, ...
    cue_s: float  # from the start of a trial
    imagery_s: float  # from the cue
    gdf_sessions: tuple[str, ...]  # what follows the subject in the competition's file names
    runs_are_sessions: bool = False  # in BNCI's files; otherwise a file is one session

    def mat_names(self, subject: str) -> tuple[str, ...]:
        return tuple(f"{self.letter}0{subject}{side}.mat" for side in "TE")

    def gdf_names(self, subject: str) -> tuple[str, ...]:
        return tuple(f"{self.letter}0{subject}{session}.gdf" for session in self.gdf_sessions)


IV_2A = Protocol(
    code="001-2014",
    moabb_code="BNCI2014-001",
    nemar_id="nm000139",
    letter="A",
    ch_names=(
        *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2"),
        *("C4", "C6", "CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
    ),
    classes=("left_hand", "right_hand", "feet", "tongue"),
    cue_s=2.0,
    imagery_s=4.0,
    gdf_sessions=("T", "E"),
)
IV_2B = Protocol(
    code="004-2014",
    moabb_code="BNCI2014-004",
    nemar_id="nm000135",
    letter="B",
    ch_names=("C3", "Cz", "C4"),
    classes=("left_hand", "right_hand"),
    cue_s=3.0,
    imagery_s=4.5,
    gdf_sessions=("01T", "02T", "03T", "04E", "05E"),
    runs_are_sessions=True,
)


@dataclass(frozen=True)
class Run:
    signal: FloatArray  # (n_channels, n_times), microvolts, without EOG
    cues: IntArray  # (n_trials,), samples
    labels: IntArray  # (n_trials,), indices into `Protocol.classes`
    flagged: BoolArray  # (n_trials,), marked as holding an artifact
