"""Rankings, what guessing would score, and the paper's figures."""
