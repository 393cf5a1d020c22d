"""Doubts about the draws, about Monte Carlo error, and about a curve's fit to its data.

A check looks at figures that are already there, and gives `Doubt`s. It changes no number.
"""
