"""Formats that hold a continuous recording, most of them read through MNE."""
