"""A board's own device tree: reading it, taking the drivers' nodes, and wiring the bench to fit."""
