"""MI1, MI2 and MI3 as sources."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording, Recordings, Source
from frdw.sources.bnci.download import cached_files
from frdw.sources.bnci.folder import Folder, Session
from frdw.sources.bnci.gdf import read_gdf
from frdw.sources.bnci.mat import read_mat
from frdw.sources.bnci.protocol import IV_2A, IV_2B, SFREQ, SUBJECTS, Protocol, Run
from frdw.storage import digest, file_digest


@dataclass(frozen=True, kw_only=True)
class Bnci(Source):
    """The first `n_classes` classes of a Graz experiment. T files train and E files test."""

    protocol: ClassVar[Protocol]
    n_classes: ClassVar[int]

    tmin: float | None = 1.0
    tmax: float | None = 4.0
    root: str | int | None = None  # Hydra reads a folder called 1 as a number
    drop_artifacts: bool = False

    def subjects(self) -> tuple[str, ...]:
        return SUBJECTS

    def markers(self) -> dict[str, list[str]]:
        """The GDF codes of the cues, which Graz-style paradigms also send live."""
        classes = self.protocol.classes[: self.n_classes]
        return {name: [str(code)] for code, name in enumerate(classes, 769)}

    def layout(self, needed: tuple[str, ...]) -> Layout:
        # A missing file or a failed download should stop a run before its first subject trains.
        if self.root is None and set(needed) <= set(SUBJECTS):
            names = [name for subject in needed for name in self.protocol.mat_names(subject)]
            cached_files(names, self.protocol)
        for subject in needed:
            self._sessions(subject)
        return Layout(
            subjects=SUBJECTS,
            classes=self.protocol.classes[: self.n_classes],
            ch_names=self.protocol.ch_names,
            sfreq=SFREQ,
            available_s=(0.0, self.protocol.imagery_s),
        )

    def fingerprint(self, subject: str) -> str:
        files = [
            file_digest(path)
            for session in self._sessions(subject)
            for path in (session.path, *session.labels)
        ]
        return digest(self.protocol, subject, self.n_classes, self.drop_artifacts, files)

    def load(self, subject: str) -> Recordings:
        train: list[Recording] = []
        test: list[Recording] = []
        n_dropped = 0
        for session in self._sessions(subject):
            for i, run in enumerate(self._read(session)):
                keep = run.labels < self.n_classes
                if self.drop_artifacts:
                    n_dropped += int((keep & run.flagged).sum())
                    keep &= ~run.flagged
                if keep.any():
                    side = test if session.is_test else train
                    name = f"{session.path.name} {i * self.protocol.runs_are_sessions}"
                    side.append(
                        Recording(run.signal, run.cues[keep], run.labels[keep], session=name)
                    )
        note = f"Subject {subject}: dropped {n_dropped} trials flagged as artifacts."
        return Recordings(tuple(train), tuple(test), (note,) if n_dropped else ())

    def _sessions(self, subject: str) -> tuple[Session, ...]:
        if subject not in SUBJECTS:
            raise FrdwError(f'{self.name} has no subject "{subject}". Its subjects are 1 to 9.')
        if self.root is not None:
            return Folder(Path(str(self.root)).expanduser(), self.protocol).sessions(subject)
        names = self.protocol.mat_names(subject)
        return tuple(map(Session, cached_files(names, self.protocol)))

    def _read(self, session: Session) -> list[Run]:
        if session.path.suffix.lower() == ".gdf":
            return read_gdf(session.path, session.labels, self.protocol)
        try:
            return read_mat(session.path, self.protocol)
        except FrdwError as error:
            if self.root is not None:
                raise
            raise FrdwError(
                f"{session.path}, in MOABB's cache, is damaged or not BNCI's signal file. "
                "Delete it, and the next run downloads it again."
            ) from error


@dataclass(frozen=True, kw_only=True)
class MI1(Bnci):
    """BCI Competition IV 2a (BNCI2014-001), all four classes."""

    protocol = IV_2A
    n_classes = 4


@dataclass(frozen=True, kw_only=True)
class MI2(Bnci):
    """BCI Competition IV 2a (BNCI2014-001), left and right hand."""

    protocol = IV_2A
    n_classes = 2


@dataclass(frozen=True, kw_only=True)
class MI3(Bnci):
    """BCI Competition IV 2b (BNCI2014-004)."""

    protocol = IV_2B
    n_classes = 2
