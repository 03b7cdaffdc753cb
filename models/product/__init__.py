"""rate = exposure × factors × base: the one product, and its one fitter."""
