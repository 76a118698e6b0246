"""Each table declared once, and the checks and documentation that follow from it."""
