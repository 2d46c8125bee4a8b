"""What a user takes away: images, tables, figures and scripts."""
