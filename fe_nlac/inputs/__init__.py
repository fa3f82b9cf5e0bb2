"""Users' meshes and images, read into plain arrays."""
