"""How channels, markers and units are named: shared by files and live streams."""
