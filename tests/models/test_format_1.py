"""Checkpoints of format 1, trained on synthetic data, still load. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
import torch

from frdw import NetworkModule, SklearnModule

FOLDER = Path(__file__).parent / "format_1"


@pytest.mark.parametrize(("name", "kind"), [("eegnet", NetworkModule), ("csp_svm", SklearnModule)])
def test_it_gives_the_logits_that_it_gave(name, kind):
    module = kind.load_from_checkpoint(FOLDER / f"{name}.ckpt", "cpu", weights_only=True).eval()
    stored = np.load(FOLDER / "logits.npz")
    logits = module(torch.as_tensor(stored["windows"])).detach()
    np.testing.assert_allclose(logits, stored[name], atol=1e-4)
