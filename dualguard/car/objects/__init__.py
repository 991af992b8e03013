"""Guarding against what the value table lacks: boxes, cones, moved walls and other cars."""
