"""Frozen models, the streaming Decoder and its saved form. No torch and no Lightning."""
