"""A caster with simulated bases and rovers, for trying ntripkit without a receiver."""
