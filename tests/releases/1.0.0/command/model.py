import csv
import json
import sys

from rates import default_rate

loans, overlay, lgd, growth, output = sys.argv[1:]
with open(loans) as file:
    rows = list(csv.DictReader(file))
with open("floor.txt") as file, open(overlay) as added, open(lgd) as shares:
    severity = max(json.load(shares)["secured"], float(file.read())) + float(added.read())
book = sum(float(row["balance"]) * default_rate(row["grade"]) for row in rows)
with open(output, "w") as file:
    json.dump({"book": book * severity, "new": float(growth) * severity * 100}, file)
