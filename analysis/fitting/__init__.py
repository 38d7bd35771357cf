"""From pixel statistics to a noise model: segments, lines, planes and darks."""
