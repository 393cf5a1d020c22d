"""What the analyses share: their keywords, and an estimate as stages of work for the engine."""
