"""Free p-boxes: every distribution between two CDFs."""
