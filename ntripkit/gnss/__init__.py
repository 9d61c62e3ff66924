"""Time scales, satellites, signals, geodesy and orbits."""
