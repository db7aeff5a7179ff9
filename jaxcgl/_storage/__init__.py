"""The model file, and the model that ships with the package."""
