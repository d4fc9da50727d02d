"""Which files are read, by which module, and what to do about the others."""

from pathlib import Path

MNE, ARRAYS, TABLE = "readers.mne_formats", "arrays.named_arrays", "tables.table"
# The module that reads each suffix. Most import slow libraries, so only the one needed is loaded.
# A folder gives the recordings of the first group that it has: what lies beside those is logs,
# results, or the originals that they were converted from.
_GROUPS = (
    {
        **dict.fromkeys((".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set"), MNE),
        **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), "readers.xdf"),
        ".npz": ARRAYS,
    },
    dict.fromkeys((".csv", ".tsv", ".txt"), TABLE),
    dict.fromkeys((".ahdr", ".cdt", ".cnt", ".lay", ".mff", ".nedf", ".nxe"), MNE),
    {".dat": "readers.bci2000", ".mat": ARRAYS, ".npy": ARRAYS},
    dict.fromkeys((".data", ".eeg", ".raw"), MNE),
)
READERS = {suffix: module for group in _GROUPS for suffix, module in group.items()}
# Parts of a recording, with the suffixes of the headers that they may belong to.
_COMPANIONS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
}
_CONVERSIONS = {
    (".ov",): "Convert it with OpenViBE's tool: openvibe-convert in.ov out.csv",
    (".xlsx", ".xls", ".ods"): "Save the sheet as CSV.",
    (".pkl", ".pickle", ".p", ".joblib", ".pt", ".pth"): (
        "Nothing is ever unpickled. Load it yourself, and save it with "
        "numpy.savez(path, X=trials, y=labels, sfreq=rate)."
    ),
    (".h5", ".hdf5"): "Read its signal with h5py, and save it with numpy.savez.",
    (".json", ".parquet", ".feather"): "Read it with pandas, and save it with to_csv.",
    (".zip", ".gz", ".tar", ".7z", ".rar"): "Unpack it first.",
    (".muse",): "Convert it to CSV with muse-player.",
}


def suffix_of(path: Path) -> str | None:
    """The key of READERS that fits a file's name."""
    return next((suffix for suffix in READERS if path.name.lower().endswith(suffix)), None)


def precedence(path: Path) -> int:
    return next(rank for rank, group in enumerate(_GROUPS) if suffix_of(path) in group)


def header_of(path: Path) -> str | None:
    """The suffix of the file to name instead, if this is only one part of a recording."""
    headers = _COMPANIONS.get(path.suffix.lower(), ())
    present = [suffix for suffix in headers if path.with_suffix(suffix).exists()]
    return next(iter(present if suffix_of(path) else headers), None)


def how_to_convert(paths: list[Path]) -> str:
    for suffixes, advice in _CONVERSIONS.items():
        if found := [path.suffix for path in paths if path.suffix.lower() in suffixes]:
            return f"{found[0]} files are not read. {advice}"
    return f"Export it from its own program as EDF or CSV. Known: {', '.join(READERS)}."
