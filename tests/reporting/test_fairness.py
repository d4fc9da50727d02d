"""Only what is comparable is compared, and a name tells the whole experiment."""

import json
import shlex

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from frdw.reporting.contents import make_report
from frdw.reporting.loading.runs import read_run
from frdw.reporting.loading.settings import command_of
from frdw.run.folder import RunFolder
from frdw.train import CONF_DIR
from tests.reporting.made_up import NINE, axes_of, page_of, rewrite, rows_of, words, write_run

RANKING = "ranking_mi3_within"


def write(path, itrs, changes=None, **how):
    """A run in which each subject has the given ITR."""
    folder = write_run(path, changes, **({"subjects": tuple(itrs)} | how))
    rewrite(folder, itr=lambda row: float(itrs[row["subject"]]))


def ranks(folder):
    return [(row["rank"], row["settings"], row["score"]) for row in ranking(folder)]


def ranking(folder):
    return make_report(folder).tables[RANKING][0][1].frame.replace(np.nan, None).to_dict("records")


def test_extra_subjects_of_one_variant_do_not_change_the_ranking(tmp_path):
    write(tmp_path / "a", {"4": 50, "5": 40, "8": 30}, {"online.tau": 0.62})
    write(tmp_path / "b", {"4": 40, "5": 35, "8": 15}, {"online.tau": 0.85})
    before = ranks(tmp_path)
    write(tmp_path / "c", {"2": 90, "3": 95}, {"online.tau": 0.85})
    assert ranks(tmp_path) == before == [(1, "online.tau=0.62", 40), (2, "online.tau=0.85", 30)]
    assert "compared on subjects 4, 5, 8. Left out" in words(tmp_path)
    assert "results there: subjects 2, 3." in words(tmp_path)
    assert rows_of(tmp_path, "results_mi3_within")[-1]["n_subjects"] == 5


@pytest.mark.parametrize("status", ["interrupted", "finished"])
def test_a_run_on_one_good_subject_is_kept_out_of_the_comparison(tmp_path, status):
    for name, tau in (("a", 0.6), ("b", 0.8)):
        write(tmp_path / name, {"4": 100, "5": 10, "8": 10 * tau}, {"online.tau": tau})
    planned = ("4", "5", "8") if status == "interrupted" else ("4",)
    how = {"subjects": planned, "n_done": 1, "status": status}
    write(tmp_path / "c", {"4": 94.5}, {"online.tau": 0.9}, **how)
    assert ranks(tmp_path)[-1] == (None, "online.tau=0.9", None)
    assert "tested on subject 4. There it is 5.5 bits/min behind the best" in words(tmp_path)
    assert ">94.5<" not in page_of(tmp_path)
    for name in ("overview", "tau", "accuracy_time"):
        axes = axes_of(tmp_path, f"{name}_mi3_within")
        labels = [x.get_title() for x in axes] + [y.get_label() for x in axes for y in x.lines]
        assert "tau=0.8" in " ".join(labels) and "tau=0.9" not in " ".join(labels)


def test_an_unfinished_run_takes_no_subjects_from_a_finished_one(tmp_path):
    write(tmp_path / "a", {"1": 10, "2": 20, "3": 30})
    how = {"subjects": ("1", "2", "3"), "n_done": 2, "status": "running"}
    write(tmp_path / "b", {"1": 50, "2": 60}, {"online.tau": 0.9}, **how)
    assert ranks(tmp_path) == [(1, "", 20), (None, "online.tau=0.9", None)]


def test_each_recording_and_each_set_of_test_trials_has_a_section(tmp_path):
    runs = {
        "a": {"dataset.train": "/data/anna.edf", "dataset.events": ["T1", "T2"]},
        "b": {"dataset.train": "/data/ben.xdf"},
        "c": {"dataset.train": "/data/ben.xdf", "dataset.test_share": 0.5},
        "d": {"dataset.train": "/data/ben.xdf", "dataset.channels": ["C3", "C4"]},
    }
    for name, changes in runs.items():
        write_run(tmp_path / name, changes, dataset="files", subjects=("1",))
    found = {}
    for row in rows_of(tmp_path, "ranking_files_within"):
        found.setdefault(row["study"], {})[row["variant"].removeprefix("CSP+SVM, ")] = row["rank"]
    assert {study: sorted(each) for study, each in found.items()} == {
        "anna.edf, within-subject": ["aug=none"],
        "ben.xdf (dataset.test_share=0.2), within-subject": [
            "aug=none",
            "aug=none dataset.channels=[C3,C4]",
        ],
        "ben.xdf (dataset.test_share=0.5), within-subject": ["aug=none"],
    }
    assert sorted(rank for each in found.values() for rank in each.values()) == [1, 1, 1, 2]
    names = [plot.name for plot in make_report(tmp_path).plots]
    assert len(names) == len(set(names)) and "overview_files_within" in names


def test_more_training_files_for_the_same_test_file_are_rivals(tmp_path):
    for name, files in (("a", ["1.edf"]), ("b", ["1.edf", "2.edf"])):
        changes = {"dataset.train": files, "dataset.test": "3.edf"}
        write_run(tmp_path / name, changes, dataset="files", subjects=("1",))
    rows = rows_of(tmp_path, "ranking_files_within")
    assert [(row["study"], row["rank"]) for row in rows] == [
        ("3.edf, within-subject", rank) for rank in (1, 2)
    ]
    assert {row["variant"].split()[-1] for row in rows} == {
        *("dataset.train=[1.edf]", "dataset.train=[1.edf,2.edf]")
    }


def test_a_variant_that_lost_test_trials_has_no_rank(tmp_path):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", aug="fr")
    write_run(tmp_path / "c", {"dataset.tmax": 6.0}, n_trials=30)
    assert [(row["rank"], row["remark"]) for row in ranking(tmp_path)][-1] == (None, "other trials")


def test_a_name_keeps_what_all_runs_share_if_that_is_no_default(tmp_path):
    fast = {"recipe": "fast", "model": "filterbank", "aug": "prefix", "subjects": ("1",)}
    write_run(tmp_path / "a", {"filter.restart": True}, **fast)
    write_run(tmp_path / "b", {"filter.restart": True, "model.half_life": None}, **fast)
    assert {row["variant"] for row in ranking(tmp_path)} == {
        "recipe=fast filter.restart=true",
        "recipe=fast model.half_life=null filter.restart=true",
    }


@pytest.mark.parametrize(
    ("key", "value", "typed", "remark"),
    [
        ("online.fill", "reflect", "online.fill=reflect", ""),
        ("online.fill", {"_target_": "mine.fill"}, "online.fill._target_=mine.fill", ""),
        ("online.alignment", "riemann", "online.alignment=riemann", ""),
        ("online.adapt", {"_target_": "mine.adapt"}, "online.adapt._target_=mine.adapt", ""),
        ("batch_info", True, "batch_info=true", ""),
        ("preprocess.reference", "average", "preprocess.reference=average", ""),
        ("preprocess.notch", 50, "preprocess.notch=50", "not strict"),
        ("preprocess.sfreq", 125, "preprocess.sfreq=125", "not strict"),
    ],
)
def test_another_part_is_named_and_is_not_the_papers_method(tmp_path, key, value, typed, remark):
    write_run(tmp_path, {key: value}, subjects=NINE, n_trials=4)
    row = rows_of(tmp_path, "results_mi3_within")[-1]
    assert (row["variant"], row["remark"] or "") == (f"CSP+SVM, aug=none {typed}", remark)
    assert row["published_itr"] is None


def test_no_fill_is_one_variant_under_its_two_names(tmp_path):
    write_run(tmp_path / "a", {"online.replicate": False})
    write_run(tmp_path / "b", {"online.fill": "none", "seed": 1})
    write_run(tmp_path / "c")
    assert [row["seeds"] for row in rows_of(tmp_path, "variants")] == ["0", "0, 1"]
    assert len(rows_of(tmp_path, "ablation_mi3_within")) == 2


def test_unequal_training_is_said(tmp_path):
    write_run(tmp_path / "a", {"trainer.max_epochs": 2}, model="csp_transformer", subjects=NINE)
    write_run(tmp_path / "b", model="csp_svm", subjects=NINE)
    assert "not trained equally" not in words(tmp_path)
    write_run(tmp_path / "c", {"model.members": 11}, model="eegnet", subjects=NINE)
    assert "not trained equally" in words(tmp_path)
    assert "had 1 member, max 2 epochs" in words(tmp_path)


def config_of(overrides):
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return OmegaConf.to_container(compose("train", overrides), resolve=True)


def run_with(config, folder):
    RunFolder(folder, config).start(subjects=["2", "3"])
    return read_run(folder, "run")


@pytest.mark.parametrize(
    "typed",
    [
        "",
        "dataset=mi3 dataset.root=/data recipe=fast model.half_life=null filter.restart=true",
        "recipe=accurate model=eegnet filter=bank aug=none split=loso online.tau=0.61234567890123",
        "model=ensemble model.kinds=[csp_svm,eegnet] model.parts.eegnet.f1=4 stop=streak seed=3",
        "optimizer=sgd scheduler=cosine callbacks=early_stopping trainer.max_epochs=5",
        "+trainer.gradient_clip_val=0.5 trainer.limit_train_batches=1.0 subjects=[2,3]",
        "model=torch model.net._target_=mine.Net +model.net.width=3 stop=custom stop._target_=a.B",
        "online.fill=zero online.alignment=riemann batch_info=true preprocess.channels=[C3,C4]",
        "+online.fill._target_=mine.fill +online.fill.by=2 +online.adapt._target_=mine.adapt",
        "dataset=custom dataset._target_=mine.data +dataset.path=x model=csp_svm model.C=2",
        "dataset=moabb dataset.name=Cho2017 'dataset.options={executed:true}' split=cv folds=3",
        "dataset=files \"dataset.train=['my data/*.edf']\" 'dataset.events={up:T1,down:T2}' "
        "\"dataset.subject_pattern='S(\\d+)R'\"",
    ],
)
def test_the_command_composes_the_runs_config_again(tmp_path, typed):
    config = config_of(shlex.split(typed))
    words = shlex.split(command_of([run_with(config, tmp_path)], [str(config["seed"])]))
    assert words[:3] == ["python", "-m", "frdw.train"]
    assert json.dumps(config_of(words[3:]), sort_keys=True) == json.dumps(config, sort_keys=True)
    assert len(words[3:]) <= len(shlex.split(typed)) + 2


def test_objects_from_python_have_no_command_and_seeds_make_a_sweep(tmp_path):
    config = config_of(["model=sklearn", "model.estimator._target_=mine.make"])
    command = command_of([run_with(config, tmp_path / "a")], ["0", "1"])
    assert command.startswith("python -m frdw.train -m ") and command.endswith(" seed=0,1")
    config["model"]["estimator"]["_target_"] = "Pipeline(steps=[('lda', LDA())])"
    assert command_of([run_with(config, tmp_path / "b")], ["0"]) == ""
