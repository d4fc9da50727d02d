# Runs on with the stream, the same in training and online.
causal: true
bands: [[4, 38]]
order: 2
