"""What users give as points and priors, read and checked, and the box around them."""
