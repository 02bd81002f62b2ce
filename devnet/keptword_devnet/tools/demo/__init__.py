"""A small market that shows what scores by segment reveal and one overall score hides."""
