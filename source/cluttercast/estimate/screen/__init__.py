"""Sets aside what is not sea. `screening` takes tones first, then impulses, then strange spells and cells."""
