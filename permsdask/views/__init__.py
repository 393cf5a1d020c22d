"""The library's results as text, HTML and pictures. No figure is worked out here.

`permsdask.plots` is the pictures' public name.
"""
