"""Turns history files into raw records, which the same decoders and engine read as they do a live feed's."""
