"""The reconstruction methods and what feeds them."""
