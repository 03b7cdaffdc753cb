"""SNEPPP as in its paper: one dense hidden layer, a readout, and closed-form kernels."""
