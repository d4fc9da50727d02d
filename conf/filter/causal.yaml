# Runs on with the stream, the same in training and online.
causal: true
bands: [[4, 38]]
order: 2
restart: false # true: afresh at the window's first sample, so that `itr` charges all it hears
