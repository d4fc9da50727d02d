"""Building frdw's networks from plain values, as a config or a checkpoint holds them."""

from typing import Any

from frdw.models.networks.base import Network
from frdw.models.task import Task

# For each spec, the settings that its network takes besides `members`.
SETTINGS = {
    "EEGNetSpec": ("f1", "depth", "kernel", "dropout"),
    "CSPTransformerSpec": ("blocks", "dropout", "encoder_dropout"),
    "BraindecodeSpec": ("name", "options"),
}


def build_network(kind: str, settings: dict[str, Any], task: Task, seed: int) -> Network:
    """Make an untrained network. Only frdw's can be named, so a checkpoint runs no other code."""
    keys = {name: settings[name] for name in ("members", *SETTINGS[kind])}
    if kind == "EEGNetSpec":
        from frdw.models.networks.fast.eegnet import EEGNet

        return EEGNet(task, seed=seed, **keys)
    if kind == "CSPTransformerSpec":
        from frdw.models.networks.fast.csp_transformer import CSPTransformer

        return CSPTransformer(task, seed=seed, **keys)
    from frdw.models.networks.zoo import BraindecodeNetwork

    return BraindecodeNetwork(task, seed=seed, **keys)


def rebuild_network(origin: dict[str, Any]) -> Network:
    """Make an untrained network like the one that had this `origin`."""
    network = build_network(origin["kind"], origin["settings"], Task(**origin["task"]), 0)
    network.origin = origin
    return network
