"""Arrays and meshes onto matplotlib axes."""
