def forecast(pd_model, lgd_model, weights):
    rates = {"up": pd_model.rate(4), "down": pd_model.rate(9)}
    return 1000 * sum(weights[path] * rate * lgd_model(rate) for path, rate in rates.items())
