"""Coding and updates. The name is SPORCO's; the algorithm is ocdl's."""
