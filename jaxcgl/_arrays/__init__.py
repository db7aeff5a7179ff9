"""Reading and checking input, batching, meshes, small algebra and Gauss rules."""
