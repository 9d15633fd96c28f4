"""British coal-mine disasters, 1851-1962 (Jarrett, 1979). Saves coal.png in the current folder."""

from pathlib import Path

from modulant import MMPPEstimator, StateCountSearch, plot, read_table

disasters = read_table(Path(__file__).with_name("coal.csv"))
model = MMPPEstimator(time="date", resolution=1 / 365.25)  # years, recorded to the day
search = StateCountSearch(model, n_states=range(1, 5)).fit(disasters)
print(search.best_n_states_, "states, with rates", search.rates_.round(2))
print(search.segments(disasters).round(2))

ax = plot.states(search, disasters)
ax.set(xlabel="year", ylabel="disasters per year")
ax.figure.savefig("coal.png", dpi=130)
