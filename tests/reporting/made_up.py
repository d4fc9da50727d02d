"""Run folders in the real format and with real configs, from made-up probabilities."""

import copy
import csv
import zlib
from collections import defaultdict
from dataclasses import asdict
from functools import cache

import numpy as np
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from frdw.method.itr import NO_ANSWER, Clock
from frdw.method.paper import stopping_constants
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.method.table import ProbabilityTable
from frdw.reporting.contents import make_report
from frdw.reporting.rendering.output import render_page
from frdw.run.folder import RunFolder
from frdw.run.upgrade import upgraded
from frdw.train import CONF_DIR

NINE = tuple("123456789")


@cache
def _composed(*groups):
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        config = compose("train", [*groups, "logger=csv"])
    return upgraded(OmegaConf.to_container(config, resolve=True))


def write_run(
    path,
    changes=None,
    *,
    dataset="mi3",
    model="csp_svm",
    aug="none",
    recipe="paper",
    subjects=("1", "2", "3"),
    n_done=None,
    status="finished",
    n_trials=40,
    salt="",
    version="0.2.0",
):
    """`changes` are dotted keys of the config. Equal settings, seed and salt give equal figures."""
    groups = f"dataset={dataset}", f"model={model}", f"aug={aug}", f"recipe={recipe}"
    config = copy.deepcopy(_composed(*groups))
    for key, value in (changes or {}).items():
        *parents, last = key.split(".")
        node = config
        for parent in parents:
            node[parent] = node.get(parent) or {}
            node = node[parent]
        node[last] = value
    classes = ("a", "b", "c", "d") if dataset == "mi1" else ("a", "b")
    folder = RunFolder(path, config)
    folder.start(subjects=list(subjects), classes=classes, sfreq=250.0, frdw=version)
    tested = not config["validate_only"] and config["split"] in ("within", "loso", "cv")
    for subject in subjects[:n_done] if tested else ():
        for prefix in ("", "ea_") if config["split"] == "loso" else ("",):
            words = (model, aug, config["seed"], config["online"]["replicate"], salt, prefix)
            table = _table(config, classes, n_trials, prefix, subject, words)
            table.save(folder.subject_path("tables", subject) / f"{prefix}frdw.npz")
            folder.add(*_rows(config, table, classes, subject, prefix))
    folder.note(status=status)
    return folder


def _table(config, classes, n_trials, prefix, subject, words):
    rng = np.random.default_rng(zlib.crc32(repr((subject, words)).encode()))
    window = config["dataset"]["window"] if config["window"] is None else config["window"]
    lengths = update_lengths(750 if window == "trial" else window, 10)
    labels = np.arange(n_trials) % len(classes)
    steps = 0.25 * rng.normal(size=(n_trials, len(lengths), len(classes)))
    steps[np.arange(n_trials), :, labels] += 0.03 + zlib.crc32(subject.encode()) % 10 / 80
    odds = np.exp(steps.cumsum(axis=1))
    waiting = np.arange(n_trials) < (10 if prefix else 0)
    probabilities = odds / odds.sum(axis=-1, keepdims=True)
    return ProbabilityTable(probabilities, lengths, labels, waiting, Clock(250.0, 1.0, 2.0))


def _rows(config, table, classes, subject, prefix):
    online, window = config["online"], int(table.lengths[-1])
    shortest, tau = stopping_constants(config["split"] == "loso", len(classes))
    shortest, tau = online["min_samples"] or shortest, online["tau"] or tau
    if tau == "auto":
        tau = 0.6 + zlib.crc32(subject.encode()) % 4 / 10
    rules = {
        "fw": StoppingRule(window, 0.0),
        "fw_short": StoppingRule(shortest, 0.0),
        "frdw": StoppingRule(shortest, tau, online["abstain"]),
    }
    own_rule = "_target_" in config.get("stop", {})
    if own_rule:  # any rule will do that the run's settings do not give away
        rules["frdw"] = StoppingRule(shortest, 0.83)
    results, decisions = [], []
    for name, rule in rules.items():
        names = {"subject": subject, "strategy": prefix + name}
        results.append(
            names
            | asdict(table.score(rule))
            | {"update_ms_mean": float(online["timed_trials"]), "chance_accuracy": 0.625}
            | {"window": window, "min_samples": rule.min_samples}
            | {"tau": rule.tau if name == "frdw" and not own_rule else None}
            | {"members": config["model"]["members"]}
        )
        decided = table.decide(rule)
        for i, prediction in enumerate(decided.predictions):
            answer = None if prediction == NO_ANSWER else classes[prediction]
            trial = {"trial": i + 1, "label": classes[table.labels[i]], "prediction": answer}
            decisions.append(names | trial | {"n_samples": int(decided.n_samples[i])})
    return results, decisions


def stored(path, strategy, measure="itr"):
    """By subject, straight from a run's results.csv."""
    with (path / "results.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["strategy"] == strategy]
    return {row["subject"]: float(row[measure]) for row in rows}


def rewrite(folder, **columns):
    """Give each row of a made-up run other figures, as functions of the row."""
    for row in folder.results:
        row |= {name: value(row) for name, value in columns.items()}
    folder.note()


def table_of(folder, name):
    ((_, table),) = make_report(folder).tables[name]
    return table


def shown_in(table):
    """The cells that readers see, by their column's heading."""
    return {column.heading: [cell.text for cell in column.cells] for column in table.formatted()}


def rows_of(folder, name, **wanted):
    """A report's CSV file as dicts, with None for an empty cell."""
    rows = make_report(folder).frames[name].to_dict("records")
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def axes_of(folder, name):
    (plot,) = [plot for plot in make_report(folder).plots if plot.name == name]
    return plot.figure().axes


def page_of(folder):
    """The page, without its images."""
    return render_page(make_report(folder), defaultdict(bytes))


def words(folder):
    section = make_report(folder).sections[0]
    return " ".join([section.headline, *section.sentences, *section.caveats])
