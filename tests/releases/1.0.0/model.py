from rates import default_rate


def expected_defaults(loans, scenario):
    return loans.balance * default_rate(loans.grade, scenario.unemployment.mean())


def severity(lgd, overlay):
    return max(lgd["secured"], 0.3) + float(overlay.read_text())


def loss(expected_defaults, severity, growth):
    return {"book": expected_defaults.sum() * severity, "new": growth**2 * severity * 100}


def forecast(loans, scenario, lgd, overlay, growth):
    return loss(expected_defaults(loans, scenario), severity(lgd, overlay), growth)
