"""What the training trials show: rhythms, spatial patterns and signs of artifacts."""
