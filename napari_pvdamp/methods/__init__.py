"""The reconstruction methods: each is a generator of iterates over a Problem."""
