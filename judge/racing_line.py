"""A minimum-curvature line and its speeds, for the peer. Places are complex numbers."""

import math

import numpy as np
from scipy.optimize import lsq_linear

from judge.walls import Clearance

SPACING_M = 0.1


def resampled(points: np.ndarray, spacing_m: float) -> np.ndarray:
    loop = np.r_[points, points[:1]]
    along = np.r_[0, np.cumsum(abs(np.diff(loop)))]
    even = np.linspace(0, along[-1], round(along[-1] / spacing_m), endpoint=False)
    return np.interp(even, along, loop)


def racing_line(centre: np.ndarray, clearance: Clearance, keep_m: float) -> np.ndarray:
    """It keeps so far from the walls, where it can. Each round moves the line a little."""
    line = centre
    for _ in range(12):
        line = resampled(line, 0.4)
        normal = np.roll(line, -1) - np.roll(line, 1)
        normal *= 1j / abs(normal)
        steps = np.linspace(-0.3, 0.3, 61)
        room = clearance(line[:, None] + normal[:, None] * steps)
        fits = room >= np.minimum(keep_m, room.max(1))[:, None]
        low, high = steps[fits.argmax(1)], steps[::-1][fits[:, ::-1].argmax(1)]
        eye = np.eye(len(line))
        bend = (np.roll(eye, 1, 0) - 2 * eye + np.roll(eye, -1, 0)) * normal.conj()[:, None]
        shift = lsq_linear((bend * normal).real, -(bend @ line).real, (low, high + 1e-6)).x
        line = line + normal * shift
    spectrum, count = np.fft.fft(line), round(abs(line - np.roll(line, 1)).sum() / SPACING_M)
    half = len(line) // 2
    padded = np.r_[spectrum[:half], np.zeros(count - len(line)), spectrum[half:]]
    return np.fft.ifft(padded) * count / len(line)


def speed_profile(line: np.ndarray, top_m_s: float, cornering: float, braking: float) -> np.ndarray:
    """`cornering` and `braking` are in m/s², and share the grip as an ellipse."""
    chord = np.roll(line, -1) - line
    curvature = abs(np.angle(np.roll(chord, -2) / np.roll(chord, 2))) / (4 * abs(chord)) + 1e-6
    speed = np.minimum(top_m_s, np.sqrt(cornering / curvature))
    for way, most in ((-1, braking), (1, cornering)):
        for n in [*range(len(line))][::way] * 2:
            before = speed[(n - way) % len(line)]
            left = math.sqrt(max(0.05, 1 - (before**2 * curvature[n] / cornering) ** 2))
            speed[n] = min(speed[n], math.sqrt(before**2 + 2 * most * left * abs(chord[n])))
    return speed
