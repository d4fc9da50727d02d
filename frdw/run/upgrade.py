"""Configs of earlier releases, in today's terms: those in run.json, and users' own files."""

from typing import Any

_MOVED = {
    "frdw.data.bnci.MI1": "frdw.sources.bnci.MI1",
    "frdw.data.bnci.MI2": "frdw.sources.bnci.MI2",
    "frdw.data.bnci.MI3": "frdw.sources.bnci.MI3",
    "frdw.data.files.source.Files": "frdw.sources.files.source.Files",
    "frdw.data.moabb_source.Moabb": "frdw.sources.moabb.source.Moabb",
    "frdw.data.synthetic.Synthetic": "frdw.sources.synthetic.Synthetic",
}


def with_todays_targets(node: Any) -> Any:
    """A copy of a config in which each `_target_` that has moved has its new path."""
    if not isinstance(node, dict):
        return node
    return {
        key: _MOVED.get(str(child), child) if key == "_target_" else with_todays_targets(child)
        for key, child in node.items()
    }
