"""Meshes from files, and structured meshes of boxes and voxel images."""
