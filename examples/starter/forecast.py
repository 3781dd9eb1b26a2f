def forecast(balance: float, default_rate: float, lgd: float) -> float:
    """Call your own model here. It may return a number, a dict, a Series or a DataFrame."""
    return balance * default_rate * lgd
