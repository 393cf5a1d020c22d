"""Doubts about the draws, about Monte Carlo error, and about a curve's fit to its data."""
