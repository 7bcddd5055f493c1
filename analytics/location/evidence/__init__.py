"""Whether a fault is on a line, and where: from phasors, from the fit to the samples, and from travelling waves."""
