"""Responses, draws and an assay's design, and the validation of what users pass."""
