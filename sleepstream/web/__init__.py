"""The dashboard and the morning report."""
