def default_rate(grade):
    return 0.01 * (1 + "ABC".index(grade))
