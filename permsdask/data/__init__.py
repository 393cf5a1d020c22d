"""What users pass, checked: `Responses`, `Draws`, seeds and links."""
