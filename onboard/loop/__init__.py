"""The 50 Hz loop: its edges, its operators, and its assembly from a BRT and settings."""
