def default_rate(grade, unemployment):
    return grade.map({"A": 0.01, "B": 0.04}) * unemployment / 4
