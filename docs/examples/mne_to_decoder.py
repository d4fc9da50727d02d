"""From MNE's Epochs to a decoder: python mne_to_decoder.py my-epo.fif

The epochs should be unfiltered, in recorded order, and hold at least a second of imagery.
"""

import sys

import mne

import frdw

epochs = mne.read_epochs(sys.argv[1])
data = frdw.from_mne(epochs)
result = frdw.evaluate(data, recipe="fast")  # tests on the last fifth of the trials
print(result.results[["strategy", "accuracy", "chance_accuracy", "decision_s", "itr"]])
decoder = frdw.fit(data, recipe="fast")  # trains on them all
decoder.save("my_decoder")
print(decoder.classes, decoder.ch_names)
