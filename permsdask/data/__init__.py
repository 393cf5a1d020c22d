"""What users pass, checked: `Responses`, `Draws`, seeds and links. Nothing here computes a figure."""
