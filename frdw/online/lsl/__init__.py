"""Decoding and replaying over Lab Streaming Layer. Needs neither Lightning nor `frdw.data`."""
