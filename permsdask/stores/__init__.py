"""Readers of stored draws, and the formats that the library writes."""
