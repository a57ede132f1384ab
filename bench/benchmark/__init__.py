"""ocdl beside SPORCO, and the experiments of Liu et al."""
