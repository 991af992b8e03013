"""How hard a car may corner with control in hand. The routine drives to these; the fit keeps in."""

CEILING_M_S2 = 10.0  # Some tyres show no limit before the car rolls over.
FRONT_SLIP_RAD = 0.25
REAR_SLIP_RAD = 0.18
SLIDE_RAD = 0.08  # Of rear slip beyond what cornering explains. Rigid-body cars show 0.04 in hand.
SPIN_RAD = 0.25  # Of rear slip. Soft tyres reach 0.2 in a steady turn.
SHARE_OF_PEAK = 0.88  # Of the hardest cornering that was held.
BELOW_A_SLIDE = 0.75  # Of the braking or acceleration that has made the car slide: one step down.
