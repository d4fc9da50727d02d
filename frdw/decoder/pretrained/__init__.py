"""The decoders that ship with frdw, a folder for each. docs/transfer.md has their model cards."""

from os import PathLike, fspath
from pathlib import Path

from frdw.errors import FrdwError

PREFIX = "pretrained:"
FOLDER = Path(__file__).parent


def find_decoder(path: str | PathLike[str]) -> Path:
    """The folder that a path, or `pretrained:NAME`, stands for."""
    text = fspath(path)
    if not text.startswith(PREFIX):
        return Path(text).expanduser()
    shipped = {PREFIX + index.parent.name: index.parent for index in FOLDER.glob("*/decoder.json")}
    if text not in shipped:
        raise FrdwError(f"There is no {text}. frdw comes with {', '.join(sorted(shipped))}.")
    return shipped[text]
