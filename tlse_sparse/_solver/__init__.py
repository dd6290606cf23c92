"""What all objectives share: their interface, the workspace, and the check of an answer."""
