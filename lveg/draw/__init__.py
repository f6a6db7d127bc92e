"""Trees as text, SVG and LaTeX."""
