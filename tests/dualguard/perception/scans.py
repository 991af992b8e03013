"""Scans worked out by geometry, from a lidar in the middle of the straight."""

import math

import numpy as np

from dualguard.perception.sweep import BINS, Beams, Optics, Sweep
from dualguard.perception.views import View
from tests.dualguard.car.lanes import HEADING, MIDDLE

OPTICS = Optics(
    reach_m=10.0,
    height_m=0.12,
    tilt_rad_per_m_s2=0.005,
    wall_m=0.1,
    wall_share=0.02,
    nose_m=0.2,
    tail_m=-0.4,
    left_m=0.1,
    right_m=-0.16,
)
BIN_DEG = 360 / BINS


def sweep_of(ranges, first_deg, step_deg, middle_s=0.0, span_s=0.0):
    angles = math.radians(first_deg), math.radians(step_deg)
    return Sweep(np.array(ranges, float), *angles, middle_s, span_s)


def bearings_of(sweep):
    return sweep.first_rad + sweep.step_rad * np.arange(len(sweep.ranges))


def beams_of(sweep, start=MIDDLE, yaw=HEADING):
    headings = yaw + bearings_of(sweep)
    return Beams(np.full(len(headings), start), headings, np.exp(1j * headings))


def standing_at(start=MIDDLE, yaw=HEADING):
    """A trail."""
    return np.array([(time_s, start.real, start.imag, yaw) for time_s in (-1.0, 99.0)])


def to_the_walls(bearings, left_m=0.0):
    """Of the corridor, from so far left of its middle."""
    sines = np.sin(bearings)
    return (1 - np.sign(sines) * left_m) / np.maximum(abs(sines), 1e-9)


def bin_at(bearing_deg):
    return int((bearing_deg + 180) % 360 / BIN_DEG)


def bins_at(*bearings_deg):
    return sorted({bin_at(bearing_deg) for bearing_deg in bearings_deg})


def view_to(range_m, origin=MIDDLE):
    """One that shows the floor free so far, all round."""
    return View(origin.real, origin.imag, *np.full((2, BINS), range_m), np.zeros(BINS, bool))
