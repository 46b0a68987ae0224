"""The mathematics: arrays in, arrays out. No I/O, clock or settings file."""
