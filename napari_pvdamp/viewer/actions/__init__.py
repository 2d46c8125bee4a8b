"""The controller, and the named actions. Nothing else changes the state of the window."""
