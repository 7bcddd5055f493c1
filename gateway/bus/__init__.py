"""The process bus: frames from an interface or a capture, decoded to samples and signals."""
