"""Meshes that no rank holds whole: blocks of their rows, and their cache on disk."""
