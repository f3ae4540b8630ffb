"""The morning report: one HTML file that needs no other."""
