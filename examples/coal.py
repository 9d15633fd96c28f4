"""British coal-mine disasters, 1851-1962 (Jarrett, 1979). Saves coal.png in the current folder."""

from pathlib import Path

from modulant import MMPPEstimator, StateCountSearch, plot, read_table

disasters = read_table(Path(__file__).with_name("coal.csv"))
search = StateCountSearch(MMPPEstimator(time="date"), n_states=range(1, 5)).fit(disasters)
print(search.results_, search.summary(disasters), search.segments(disasters), sep="\n\n")

ax = plot.states(search, disasters)
ax.set(xlabel="year", ylabel="disasters per year")
ax.figure.savefig("coal.png", dpi=130)
