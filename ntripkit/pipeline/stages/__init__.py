"""Filters and conversions between a source and those who take its stream."""
