"""Named measurements of a capture. None of them passes a verdict."""
