"""The workspace as saved work, in the present format and in older ones."""
