"""DIFI packets: how they are written, and how a stream of them is read back into samples in order."""
