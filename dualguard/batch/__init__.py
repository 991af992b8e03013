"""Many simulated cars at once, for `verify-brt` and the Gymnasium environment."""
