"""`Evidence`, with its posterior of parameters and curves, and what every result offers."""
