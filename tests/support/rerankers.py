"""The rerankers in dicts and loops. A hypothesis is (base, errors, counts), less the best's."""

import math
from collections import Counter, defaultdict
from itertools import pairwise


def lists_of(table):
    counts, width = table.counts, table.base.shape[1]
    ends, columns, values = (
        part.tolist() for part in (counts.offsets, counts.columns, counts.values)
    )
    rows = [dict(zip(columns[a:b], values[a:b], strict=True)) for a, b in pairwise(ends)]
    cells = list(
        zip(table.base.view(-1).tolist(), table.errors.view(-1).tolist(), rows, strict=True)
    )
    return [
        [cell for cell in cells[n : n + width] if cell[0] > -math.inf]
        for n in range(0, len(cells), width)
    ]


def total(hypothesis, weights, scale=1):
    return scale * hypothesis[0] + sum(weights.get(key, 0) * n for key, n in hypothesis[2].items())


def choice(hypotheses, weights):
    return max(hypotheses, key=lambda hypothesis: total(hypothesis, weights))


def perceptron(lists, rate, batch):
    """A weight's sum over the steps is brought up to date only when it changes."""
    weights, sums, since, steps = Counter(), Counter(), Counter(), 0
    while True:
        for start in range(0, len(lists), batch):
            for _, errors, counts in [choice(own, weights) for own in lists[start : start + batch]]:
                for key, count in counts.items() if errors else ():
                    sums[key] += weights[key] * (steps - since[key])
                    weights[key], since[key] = weights[key] - rate * count, steps
            steps += 1
        yield {key: (sums[key] + weights[key] * (steps - since[key])) / steps for key in weights}


def _lists_by_feature(lists):
    places = defaultdict(set)
    for number, hypotheses in enumerate(lists):
        for key in {key for hypothesis in hypotheses for key in hypothesis[2]}:
            places[key].add(number)
    return places


def independent(places, gains, count):
    taken, used = [], set()
    for key in sorted((key for key in gains if gains[key] > 0), key=lambda key: (-gains[key], key))[
        :count
    ]:
        if used.isdisjoint(places[key]):
            taken.append(key)
            used |= places[key]
    return taken


def boosting(lists, smoothing, batch, scale):
    weights, places = Counter(), _lists_by_feature(lists)
    while True:
        more, less, loss, steps, gains = Counter(), Counter(), 0, {}, {}
        for hypothesis in (h for hypotheses in lists for h in hypotheses if h[1]):
            share = math.exp(total(hypothesis, weights, scale))
            loss += share
            for key, count in hypothesis[2].items():
                (more if count < 0 else less)[key] += share
        for key in more | less:
            steps[key] = (
                math.log((more[key] + smoothing * loss) / (less[key] + smoothing * loss)) / 2
            )
            gains[key] = more[key] * (1 - math.exp(-steps[key])) + less[key] * (
                1 - math.exp(steps[key])
            )
        for key in independent(places, gains, batch):
            weights[key] += steps[key]
        yield {key: weight / scale for key, weight in weights.items()}


def line_search(lists, totals, numbers, key, margin):
    """The errors that a feature can mend in these lists, and the step."""
    changes = Counter()
    for number in numbers:
        lines = {}  # the highest for each slope
        ranked = sorted(zip(totals[number], lists[number], strict=True), key=lambda pair: -pair[0])
        for height, (_, errors, counts) in ranked:
            lines.setdefault(counts.get(key, 0), (height, errors))
        slope, place, before = min(lines), -math.inf, ranked[0][1][1]
        while True:
            height, errors = lines[slope]
            changes[place] += errors - before
            crossings = [((height - lines[s][0]) / (s - slope), -s) for s in lines if s > slope]
            if not crossings:
                break
            place, slope, before = min(crossings)[0], -min(crossings)[1], errors
    places, risk, options = sorted(changes), 0, [(0, 0, 0)]
    for low, high in zip(places, [*places[1:], math.inf], strict=True):
        risk += changes[low]
        if risk < 0 and high - low > 1e-3:
            inward = min(margin, (high - low) / 2)
            step = low + inward if low + high > 0 else high - inward
            options.append((risk, abs(step), step))
    return -min(options)[0], min(options)[2]


def sample_risk(lists, margin, batch):
    weights, places = Counter(), _lists_by_feature(lists)
    while True:
        totals = [[total(h, weights) for h in hypotheses] for hypotheses in lists]
        found = {key: line_search(lists, totals, places[key], key, margin) for key in places}
        for key in independent(places, {key: pair[0] for key, pair in found.items()}, batch):
            weights[key] += found[key][1]
        yield dict(weights)
