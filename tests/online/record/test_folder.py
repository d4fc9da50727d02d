import json
import shutil
from pathlib import Path

import pytest

import frdw
from frdw.online.record.folder import FORMAT, Folder
from frdw.online.record.setup import first_setup

HERE = Path(__file__).parent


def test_classes_of_any_name_need_no_key(calibrated, tmp_path):
    folder = shutil.copytree(calibrated, tmp_path / "me")
    for file in (file for kind in ("json", "tsv", "vmrk") for file in folder.rglob(f"*.{kind}")):
        text = file.read_text(encoding="utf-8")
        file.write_text(text.replace("left hand", "go").replace("right hand", "stop"), "utf-8")
    assert frdw.dataset("files", train=str(folder)).layout(()).classes == ("go", "stop")


@pytest.mark.parametrize(("fixture", "left_out"), [("format_1", ()), ("format_2", (1, 3))])
def test_a_setup_of_each_format_opens_and_a_newer_one_is_refused(tmp_path, fixture, left_out):
    folder = Folder(shutil.copytree(HERE / fixture, tmp_path / "me"))
    setup = folder.open(first_setup(250.0, ["1", "2"], synthetic=True))
    folder.close()
    assert (setup.ch_names, setup.used, setup.classes) == (("C3", "C4"), (True, False), ("a", "b"))
    assert setup.left_out == left_out
    file = folder.path / "derivatives/setup.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": FORMAT + 1}))
    with pytest.raises(frdw.FrdwError, match="newer frdw"):
        folder.open(setup)
    folder.close()
