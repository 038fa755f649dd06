"""Cylindrical meshes that repeat along z."""
