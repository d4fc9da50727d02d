"""Stopping rules, the streaming decoder and LSL. Needs neither Lightning nor `frdw.data`."""
