"""A decoder on a file or a stream: cues, scoring and LSL."""
