"""The rows of the benchmark and their targets. Reading this imports nothing slow."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Shape:
    n_channels: int
    n_times: int
    n_classes: int

    def __str__(self) -> str:
        return f"{self.n_channels} x {self.n_times}"


SHAPES = (Shape(22, 100, 4), Shape(3, 150, 2))  # targets are for the first


@dataclass(frozen=True)
class Target:
    """A bound on `speedup` (baseline / ours), `cost` (ours / baseline) or our own `median`."""

    measure: str
    bound: float


@dataclass(frozen=True)
class Row:
    what: str
    baseline: str | None
    target: Target
    unit: str = "ms"
    on_gpu: bool = False  # the decoder always runs on the CPU
    whole_runs: bool = False  # it runs a job: slow, so measured only when asked for
    data: str | None = None  # the folder of real recordings that it needs, under --data
    shape: Shape | None = None  # in place of SHAPES
    case_targets: dict[str, Target] = field(default_factory=dict)  # in place of `target`


ROWS = {
    "step": Row("EEGNet training step", "stock braindecode", Target("speedup", 4), on_gpu=True),
    "step_ensemble": Row(
        "the same with 11 members, per member",
        "11 stock models in turn",
        Target("speedup", 6),
        on_gpu=True,
    ),
    "step_csp_transformer": Row(
        "a step of 11 CSP+Transformers, per member",
        "11 plain torch models in turn",
        Target("speedup", 6),
        on_gpu=True,
    ),
    "update_eegnet": Row(
        "online update, 11 EEGNets", "SciPy, 11 stock models", Target("speedup", 8)
    ),
    "update_csp_transformer": Row(
        "online update, 11 CSP+Transformers", "SciPy, 11 plain torch models", Target("speedup", 4)
    ),
    "update_csp_svm": Row("online update, CSP+SVM", "SciPy, scikit-learn", Target("speedup", 8)),
    "simulation": Row(
        "simulating 288 trials, 11 EEGNets",
        "SciPy and 11 stock models, in batches",
        Target("speedup", 8),
        on_gpu=True,
    ),
    "fit": Row("Trainer.fit, EEGNet", "a bare PyTorch loop", Target("cost", 1.25), on_gpu=True),
    "push": Row(
        "Decoder.push, fast, 256 channels: the one that decides, and the slowest",
        None,
        Target("median", 10),
        whole_runs=True,
        shape=Shape(256, 250, 2),
        case_targets={"slowest": Target("median", 40)},
    ),
    "startup": Row("frdw.train answers", None, Target("median", 2), "s", whole_runs=True),
    "memory": Row("peak memory, MI1-sized LOSO", None, Target("median", 3), "GB", whole_runs=True),
    "scaling": Row(
        "ten times the trials", "a tenth of them", Target("cost", 12), "s", whole_runs=True
    ),
    "jobs": Row(
        "an MI1-sized EEGNet job, jobs=2", "jobs=1", Target("speedup", 1.7), "s", whole_runs=True
    ),
    "job": Row(
        "that job on all cores",
        "a plain braindecode script",
        Target("speedup", 5),
        "s",
        whole_runs=True,
    ),
    "memory_50": Row(
        "peak memory, fast, LOSO, 50 subjects", None, Target("median", 4), "GB", whole_runs=True
    ),
    "memory_physionet": Row(
        "the same on PhysioNet",
        None,
        Target("median", 2.5),
        "GB",
        whole_runs=True,
        data="physionet",
    ),
    "accurate_mi3": Row(
        "CPU time, accurate", None, Target("median", 49), "s", whole_runs=True, data="bnci2014-004"
    ),
    "accurate_physionet": Row(
        "the same for each subject",
        None,
        Target("median", 3.7),
        "s",
        whole_runs=True,
        data="physionet",
    ),
}
DEFAULT_ROWS = tuple(name for name, row in ROWS.items() if not row.whole_runs)
