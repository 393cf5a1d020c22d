"""The analyses that users call: estimate, compare, changepoint and study."""
