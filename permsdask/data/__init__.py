"""Responses and draws, their validation, and reading tables."""
