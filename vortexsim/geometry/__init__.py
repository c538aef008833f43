"""Shapes, and the meshes that carry them."""
