"""The kinds of job: `base` says what one provides, and `registry` lists them."""
