# The paper's: whole runs in training, and online the samples so far, anew at each update.
causal: false
bands: [[8, 26]]
order: 5
restart: false # for causal filters; this one always starts afresh
