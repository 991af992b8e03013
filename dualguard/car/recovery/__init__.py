"""Manoeuvres at a crawl, forward and back, by which a car at rest rejoins the race."""
