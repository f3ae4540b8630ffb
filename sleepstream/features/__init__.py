"""Per-epoch feature families, and running statistics over them."""
