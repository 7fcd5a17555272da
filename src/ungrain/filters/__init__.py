"""The built-in filters, one module a family. Importing a family registers its filters."""

# A name is looked for in this order, so a run of a quick filter loads no slow one's code.
FAMILIES = (
    *("linear", "order", "rational", "fuels", "similar", "shrinkage", "kuwahara", "msamf"),
    *("polynomial", "trained_rank", "despeckle", "patterns", "learned", "nl_ridge", "repair"),
    *("blind", "descreen", "dust", "auto"),
)

PROBLEMS = {
    "Noise that you know nothing about. Start here.": ("auto", "blind"),
    "Grain of a known strength, for the best result": ("learned", "nl_ridge"),
    "Grain, with no trained model": ("similar", "shrinkage"),
    "Grain, in little time": ("rational", "fuels"),
    "Salt and pepper, hot pixels, or grain mixed with them": ("repair", "order", "msamf"),
    "Scans: dust, specks, and the dots of print": ("dust", "despeckle", "descreen"),
    "Stripes, and patterns that repeat": ("patterns",),
    "Noise of which you have a clean and a noisy pair": ("polynomial", "trained_rank"),
    "A painted look, a plain blur, or no change": ("kuwahara", "linear"),
}
"""The headings of `ungrain filters`, in order, and the families that stand under each."""
