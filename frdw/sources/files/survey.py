"""What planning a dataset needs of a file, small enough to keep for thousands of files."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from frdw.dsp.arrays import BoolArray, IntArray
from frdw.sources.files.contents import EegFile
from frdw.sources.files.read import lost_samples

# Far below any amplifier's resolution, and far above the rounding of a change of unit.
_STILL_UV = 1e-4


@dataclass(frozen=True)
class Survey:
    file: EegFile  # with no samples in its signal
    n_times: int
    digest: str  # of the signal, so it covers every file that the recording is made of
    lost: IntArray  # (n_gaps, 2), where each gap starts and stops
    block: int  # a second, or an epoch, in samples
    moves: BoolArray  # (n_channels, n_blocks)

    def flat_channels(self, stop: int) -> list[str]:
        """Those that stand still for most of the time before a sample, while others move."""
        moves = self.moves[:, : max(1, stop // self.block)]
        moves = moves[:, moves.any(axis=0)]
        flat = 2 * moves.sum(axis=1) <= moves.shape[1]
        return [name for name, is_flat in zip(self.file.ch_names, flat, strict=True) if is_flat]

    def is_whole(self, starts: IntArray, stops: IntArray) -> BoolArray:
        """Whether each span lies within the signal and clear of its gaps."""
        next_gap = np.r_[self.lost[:, 0], self.n_times]
        return (starts >= 0) & (
            stops <= next_gap[np.searchsorted(self.lost[:, 1], starts, "right")]
        )


def survey(file: EegFile) -> Survey:
    n_times = file.signal.shape[1]
    block = file.epoching.n_times if file.epoching else min(round(file.sfreq), n_times)
    moves = np.empty((len(file.signal), n_times // block), bool)
    for row, channel in zip(moves, file.signal, strict=True):
        blocks = channel[: len(row) * block].reshape(-1, block)
        row[:] = np.fmax.reduce(blocks, axis=1) > np.fmin.reduce(blocks, axis=1) + _STILL_UV
    edges = np.flatnonzero(np.diff(lost_samples(file.signal), prepend=False, append=False))
    return Survey(
        file=replace(file, signal=np.empty((len(file.signal), 0))),
        n_times=n_times,
        digest=hashlib.sha256(np.ascontiguousarray(file.signal).data).hexdigest(),
        lost=edges.reshape(-1, 2),
        block=block,
        moves=moves,
    )
