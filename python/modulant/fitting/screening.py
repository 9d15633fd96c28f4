"""Which starts a fit makes from the rows at hand, and which of them it follows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from modulant.fitting.clusters import clustered
from modulant.fitting.objective import Objective
from modulant.fitting.options import Options
from modulant.fitting.race import Race
from modulant.fitting.regroup import Regrouping
from modulant.fitting.starts import data_driven
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.parameters.checks import check_generator

_FEWEST_TO_REGROUP = 30  # iterations: with fewer, the caller asks for a rough fit


def make_starts(objective: Objective, data: Likelihood, options: Options) -> list[Model]:
    template, d = objective.template, objective.template.n_states
    rates, generator = options.rates_init, options.generator_init
    rates = None if rates is None else template.law.checked_rates(rates, "rates_init", d)
    jumps = None if generator is None else check_generator(generator, "generator_init", d).clip(0)

    def with_stated(model: Model) -> Model:
        model = model if jumps is None else model.replace(jumps=jumps)
        return model if rates is None else model.with_rates(rates)

    rng, asked = options.rng(), None if isinstance(options.n_init, str) else options.n_init
    if own := data.own_starts(template, asked, rng):
        return [with_stated(own[0]), *own[1:]]
    is_stated = rates is not None and jumps is not None
    if isinstance(options.n_init, str):
        n_starts = 1 if d == 1 or is_stated else template.law.n_starts(d)
        n_starts = n_stated = max(n_starts, *(part.fewest_starts for part in template.parts))
    else:
        n_starts, n_stated = options.n_init, 1
    if n_starts == 1 and is_stated and not data.evidence.marks:
        return [with_stated(template.law.templates(template, data)[0])]
    by_rate = data_driven(data, template, rng, objective.names_states)
    if options.n_init == "auto" and (n_drawn := template.law.n_drawn(d)) > n_starts > 1:
        drawn = [with_stated(model) for model in islice(by_rate, n_drawn)]
        return options.race().likeliest(objective, drawn)[:n_starts]
    found = list(islice(by_rate, (n_starts + 2) // 3 if data.marks else n_starts))
    found += islice(clustered(data, found[0], rng), n_starts - len(found))
    return [with_stated(model) if k < n_stated else model for k, model in enumerate(found)]


def shortlist(
    objective: Objective,
    data: Likelihood,
    starts: list[Model],
    options: Options,
    regroups: bool = True,
) -> list[Model]:
    """The starts that are worth their passes over the data."""
    if len(starts) == 1 or options.starts_are_close:
        return starts
    race, template = options.race(), objective.template
    if len(starts) <= 3:
        # With one state there is no rare regime that a subsample could miss.
        subsample = data.subsample(template) if template.n_states == 1 else None
        if subsample is None or not race.is_open_ended:
            return starts
        finalists = best_of(race.for_other_data(), objective.on(subsample.on(1)), starts)
        return race.likeliest(objective, finalists)[:1] or starts
    regroups = regroups and bool(data.marks) and options.max_iter >= _FEWEST_TO_REGROUP
    if data.stand_in is not None:
        cheap = Objective(template, stand_in := data.stand_in.on(data.n_threads))
        race = race.for_other_data()
        kept = shortlist(cheap, stand_in, starts, replace(options, cutoff=race.cutoff), regroups)
        return best_of(race, cheap, kept)[:2] or starts
    if isinstance(options.n_init, str) and data.is_expensive(starts[0]):
        brief = replace(race, max_iter=min(race.max_iter, 6))
        return best_of(brief, objective, starts[:4])[:1] or starts
    if (subsample := data.subsample(template)) is not None:
        race = race.for_other_data()
    regrouping = Regrouping(race, options.rng()) if regroups else None
    if subsample is None:
        return (regrouping and best_of(race, objective, starts, regrouping)[:1]) or starts
    # The best on the subsample, and for what that may have missed, the best as it stands.
    finalists = best_of(race, Objective(template, subsample.on(1)), starts, regrouping)
    return race.likeliest(objective, finalists)[:2] + race.likeliest(objective, starts)[:1]


def best_of(
    race: Race, objective: Objective, starts: Sequence[Model], regrouping: Regrouping | None = None
) -> list[Model]:
    points = [climb.point for climb in race.screen_starts(race.eased(objective), starts)]
    if regrouping and points:
        points[0] = regrouping.improve(points[0])
    return [point.model for point in points]
