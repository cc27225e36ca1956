"""Where the samples under test come from: the generator, a recording or a live stream."""
