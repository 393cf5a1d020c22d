"""Results as text, HTML and pictures. `permsdask.plots` is the pictures' public name."""
