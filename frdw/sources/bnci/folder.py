"""Finding a subject's files in a folder, whichever way they were published."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from frdw.conventions.quoting import override
from frdw.errors import FrdwError
from frdw.sources.bnci.mat import mat_kind
from frdw.sources.bnci.protocol import SUBJECTS, Protocol

# Deep enough for MOABB's cache, and shallow enough that a wrong root is refused soon.
_MAX_DEPTH = 5


@dataclass(frozen=True)
class Session:
    """A signal file, and the label file that goes with a .gdf."""

    path: Path
    labels: tuple[Path, ...] = ()

    @property
    def is_test(self) -> bool:
        return self.path.stem.upper().endswith("E")


class Folder:
    """The .mat and .gdf files under a root, by name in any letter case, the shallowest first."""

    def __init__(self, root: Path, protocol: Protocol) -> None:
        if not root.is_dir():
            problem = "is a file, not a folder" if root.exists() else "does not exist"
            raise FrdwError(
                f"dataset.root {root} {problem}. Name the folder that holds the files, "
                "or leave dataset.root unset to download them."
            )
        self.root, self.protocol = root, protocol
        self._paths: dict[str, list[Path]] = defaultdict(list)
        for parent, folders, names in os.walk(root, followlinks=True):
            too_deep = len(Path(parent).relative_to(root).parts) >= _MAX_DEPTH
            folders[:] = [] if too_deep else [name for name in folders if name[0] != "."]
            for name in names:
                if name.lower().endswith((".mat", ".gdf")):
                    self._paths[name.lower()].append(Path(parent, name))

    def sessions(self, subject: str) -> tuple[Session, ...]:
        """The subject's sessions in recorded order. BNCI's files win if both kinds are whole."""
        mat_names, gdf_names = self.protocol.mat_names(subject), self.protocol.gdf_names(subject)
        mats = [self._mat(name, "signal") for name in mat_names]
        gdfs = [self._named(name)[:1] for name in gdf_names]
        whole_gdf = all(gdfs)
        # A damaged .mat beside the .gdf files is more likely to be a label file.
        if all(mats) and not (whole_gdf and any(mat_kind(path) is None for (path,) in mats)):
            return tuple(Session(path) for (path,) in mats)
        if whole_gdf:
            return tuple(Session(path, self._labels(path)) for (path,) in gdfs)
        names, found = (gdf_names, gdfs) if any(gdfs) else (mat_names, mats)
        missing = [name for name, paths in zip(names, found, strict=True) if not paths]
        raise FrdwError(self._advice(subject, missing))

    def _named(self, name: str) -> tuple[Path, ...]:
        paths = self._paths.get(name.lower(), [])
        return tuple(sorted(paths, key=lambda path: (len(path.parts), path)))

    def _mat(self, name: str, kind: str) -> tuple[Path, ...]:
        """The file of that name and kind; else a damaged one, for its reader to report; or none."""
        kinds = {path: mat_kind(path) for path in self._named(name)}
        paths = [path for path in kinds if kinds[path] == kind]
        return tuple(paths or [path for path in kinds if kinds[path] is None])[:1]

    def _labels(self, gdf: Path) -> tuple[Path, ...]:
        """The label file; else a file of the wrong kind, for the reader to report; or none."""
        name = f"{gdf.stem}.mat"
        return self._mat(name, "labels") or self._named(name)[:1]

    def _advice(self, subject: str, missing: list[str]) -> str:
        protocol = self.protocol
        if labels := [path for name in missing for path in self._named(name)]:
            return (
                f"{labels[0]} is a label file of the competition and holds no signal. Add "
                f"{protocol.gdf_names(subject)[0]} and the other .gdf files to {self.root}, or use "
                "BNCI's .mat files, which have the same names."
            )
        whole = [
            other
            for other in SUBJECTS
            if all(map(self._named, protocol.gdf_names(other)))
            or all(self._mat(name, "signal") for name in protocol.mat_names(other))
        ]
        lacks = f"{self.root} lacks {', '.join(missing)} of subject {subject}."
        if whole:
            return (
                f"{lacks} Add what is missing, or run the subjects it holds with "
                f"{override('subjects', whole)} (split=loso needs all nine)."
            )
        return (
            f"{lacks} It should hold BNCI's {protocol.code} files "
            f"({protocol.mat_names('1')[0]}, ...) or the competition's "
            f"({protocol.gdf_names('1')[0]}, ...). Leave dataset.root unset to download them."
        )
