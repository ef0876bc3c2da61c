"""What is measured at a point: noise, difference steps, lengths, curvature and roughness."""
