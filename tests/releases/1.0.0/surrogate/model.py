def forecast(jobs, prices, rates, homes, cover, cards, limits, firms, grades, overlay):
    mortgages = homes * (1 + 0.4 * jobs) * max(0.1, 0.45 - 0.2 * prices - 0.2 * cover)
    unsecured = cards * (1 + 0.3 * limits) * (1 + 0.6 * jobs + 0.2 * rates) ** 2
    lifetime = 2.5 if grades + 0.6 * rates + 0.3 * jobs > 1.1 else 1
    return {"mortgages": mortgages, "cards": unsecured, "firms": firms * lifetime + overlay}
