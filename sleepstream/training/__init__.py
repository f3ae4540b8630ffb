"""Feature tables, recipes, evaluation and export to ONNX."""
