"""The recording page: from a headset to control."""
