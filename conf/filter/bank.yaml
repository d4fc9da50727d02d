# Causal bands side by side: a model gets each channel once for each band.
causal: true
bands: [[6, 10], [9, 13], [12, 17], [16, 22], [21, 28], [27, 35]]
order: 2
restart: false # true: afresh at the window's first sample, so that `itr` charges all it hears
