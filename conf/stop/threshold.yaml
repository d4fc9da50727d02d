# The paper's: stop once the top probability reaches online.tau.
name: threshold
