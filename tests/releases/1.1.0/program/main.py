import csv
import json

from code_folder.engine import POWER

settings = json.load(open("config.json"))
loans = csv.DictReader(open("tape.csv"), delimiter=";")
weighted = sum(float(loan["balance"]) * (1 + (loan["month"] == "Mar-2018")) for loan in loans)
print(weighted**POWER * settings["lgd"] * settings["pd"], file=open("loss.txt", "w"))
