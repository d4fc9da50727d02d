import tracemalloc

import pytest

import frdw
from frdw.data import prepared
from frdw.run import trainers
from frdw.run.workers import memory
from frdw.sources.synthetic import Synthetic
from tests.run.launch import train

FAST = {
    "recipe": "fast",
    "split": "loso",
    "aug": "none",
    "online": {"timed_trials": 0, "step": 50},
}


@pytest.mark.filterwarnings("ignore:Subject")
def test_memory_grows_with_neither_the_folds_nor_the_bands_of_the_sources(monkeypatch, tmp_path):
    def run(n_subjects, n_tested):
        data = frdw.dataset("synthetic", n_subjects=n_subjects, n_channels=16, n_train=12, n_test=2)
        return frdw.evaluate(data, subjects=[*range(1, n_tested + 1)], cache_dir=tmp_path, **FAST)

    def peak(*sizes, again=True):
        tracemalloc.start()
        try:
            result, most = run(*sizes), tracemalloc.get_traced_memory()[1]
            left = tracemalloc.take_snapshot().traces
        finally:
            tracemalloc.stop()
        # Once in a long while Python renews its table of interned strings, 15 MB in one block.
        if again and any(each.domain == 0 and each.size > 1e6 for each in left):
            return peak(*sizes, again=False)
        return result, most

    all_kept = run(6, 1)
    monkeypatch.setattr(prepared, "KEPT_BYTES", 0)
    monkeypatch.setattr(trainers._Garbage, "worth_bytes", 0)
    (_, few), (one_by_one, many) = peak(3, 1), peak(6, 2)
    assert many - few < 12 * 8 * 16 * 750 * 4  # one subject in all bands
    assert one_by_one.decisions.query("subject == '1'").equals(all_kept.decisions)


def test_a_job_that_cannot_fit_says_so_from_its_first_subjects(monkeypatch, tmp_path, capsys):
    loaded, load = [], Synthetic.load
    monkeypatch.setattr(Synthetic, "load", lambda self, s: loaded.append(s) or load(self, s))
    monkeypatch.setattr(memory, "total_bytes", lambda: 2e9)
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, "dataset.n_subjects=1000", "split=loso", f"cache_dir='{tmp_path}/cache'")
    # 1.2 GB of libraries, 0.5 of trials at hand, and 999 x 80 trials of 8 x 750 floats.
    said = capsys.readouterr().err
    assert "needs about 3.6 GB of memory, and there are 2.0 GB" in said and "split=within" in said
    assert loaded == ["1", "2", "3"]


def test_the_limits_of_a_container_or_slurm_are_found(tmp_path):
    (tmp_path / "own").write_text("0::/slurm/job\n4:memory:/box\n3:cpu:/box\n")
    limits = {"slurm/job/memory.max": "max", "slurm/memory.max": "8000"}
    for name, text in (limits | {"memory/box/memory.limit_in_bytes": "5000"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory._group_limits(tmp_path / "own", tmp_path) == [8000, 5000]
