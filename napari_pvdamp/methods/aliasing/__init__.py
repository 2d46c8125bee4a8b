"""Models of the aliasing: line 5 of Algorithm 1, for each kind of random sampling."""
