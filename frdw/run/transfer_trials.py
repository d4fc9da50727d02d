"""The trials that a saved decoder is scored on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from frdw.data.prepared import SubjectTrials, dropped_notes
from frdw.data.trials import opening_of, preprocessed, with_sessions
from frdw.decoder.matching import match_classes
from frdw.dsp.arrays import IntArray
from frdw.run.survey import SurveyedData
from frdw.storage import digest


class TransferData(SurveyedData):
    """Has test trials only, with the decoder's labels. With `whole`, every trial is one."""

    def key(self, subject: str) -> str:
        return digest("transfer", super().key(subject), self._labels.tolist())

    @cached_property
    def _labels(self) -> IntArray:
        """For each of the dataset's classes, the decoder's."""
        classes = self.source.layout(self.subjects).classes
        return np.array(match_classes(self.settings, classes, self.source.name))

    def _prepare(self, subject: str) -> SubjectTrials:
        settings, labels = self.settings, self._labels
        with self._errors(subject):
            loaded = (self.source.load_whole if self._whole else self.source.load)(subject)
        train, test = (
            [replace(recording, labels=labels[recording.labels]) for recording in side]
            for side in with_sessions(loaded.train, loaded.test)
        )
        recorded, notes = train if self._whole else test, list(loaded.notes)
        recordings = preprocessed(recorded, settings)
        trials, dropped = self._cut(subject, recordings, "test", None)
        notes += dropped_notes(subject, {"test trials": dropped})
        self._inspect(subject, recordings if self._whole else preprocessed(train or test, settings))
        opening, no_landmarks = opening_of(recorded, recordings, settings), np.empty(0, np.int64)
        return SubjectTrials(trials.select(slice(0)), trials, tuple(notes), no_landmarks, opening)

    def _compared(self, subject: str, trials: SubjectTrials) -> SubjectTrials:
        """No subject is trained on, so none can leak into another."""
        return trials
