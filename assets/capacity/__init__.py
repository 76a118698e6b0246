"""Line capacity, occupancy and robustness indicators."""
