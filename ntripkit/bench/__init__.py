"""A bounded load for any caster, with every received frame checked against what was sent."""
