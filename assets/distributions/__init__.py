"""Primary delays, their fitted distributions and the calibrated model."""
