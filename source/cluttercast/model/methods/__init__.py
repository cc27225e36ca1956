"""The ways to give a texture both its law and its ACF. Each ends in a recipe; `choice` picks one."""
