"""What the library writes: stores of draws, checkpoints and saved results.

Every later release must open these, so docs/reference/formats.md describes each.
"""
