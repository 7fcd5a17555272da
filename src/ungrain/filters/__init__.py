"""The built-in filters, one module a family. Importing a family registers its filters."""

# A name is looked for in this order, so a run of a quick filter loads no slow one's code.
FAMILIES = (
    *("linear", "order", "rational", "fuels", "similar", "shrinkage", "kuwahara", "msamf"),
    *("polynomial", "trained_rank", "despeckle", "patterns", "learned", "nl_ridge", "repair"),
    *("blind", "descreen", "dust", "auto"),
)
