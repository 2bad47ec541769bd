"""Rules by item, hierarchies, groups and accuracy beside R's CDM; and the Wald tests' errors.

python benchmarks/diagnosis_rules.py beside_cdm wald
"""

import os
import time

import numpy as np
import pandas as pd
from peers import in_r, reference_data, run_named

import itemzoo as iz

SIMPLER = ["dina", "dino", "acdm", "llm", "rrum"]


def beside_cdm():
    """On ECPE. The hierarchy runs from the third attribute to the first, and the groups are made
    from the first item, which is then left in."""
    frame, file = pd.read_csv(reference_data() / "ecpe.csv"), reference_data() / "ecpe_q.csv"
    frame = frame.filter(regex=r"^E\d")
    names = list(iz.Diagnosis(frame, file).q)
    mixed = list(np.resize(["dina", "dino", "acdm", "gdina"], frame.shape[1]))
    group = 1 + (np.arange(len(frame)) % 3 < 1 + frame.iloc[:, 0])
    for name, rule, kind, options in [
        ("mixed rules", mixed, "plain", {}),
        ("RRUM", ["rrum"], "plain", {}),
        ("linear hierarchy", ["gdina"], "hierarchy", {"hierarchy": names[::-1]}),
        ("two groups", ["gdina"], "groups", {"population": "group"}),
    ]:
        data = frame.assign(group=group) if kind == "groups" else frame
        model = iz.Diagnosis(data, file, rule if len(rule) > 1 else rule[0], **options)
        start, result = time.process_time(), iz.fit(model, seed=1, cores=1)
        seconds, theirs = (
            time.process_time() - start,
            in_r(__file__, data, file, ",".join(rule), kind),
        )
        print(f"{name}: {result.estimate.attrs['loglik']:.3f} in {seconds:.1f} s")
        print(f"CDM: {theirs['loglik'][0]:.3f} in {theirs['seconds'][0]:.1f} s")
        if kind != "groups":
            table = pd.DataFrame(theirs["accuracy"]).set_index("_row")
            print(iz.reliability(result).round(4), table.round(4), sep="\n")
            print("RMSD differs by", np.abs(iz.check(result).items["rmsd"] - theirs["rmsd"]).max())


def wald():
    """Thirty items on five attributes: ten need one, ten two and ten three; rules take turns."""
    one = np.eye(5, dtype=int)
    two, three = (
        [sum(np.roll(one, k, axis=1) for k in steps) for steps in both]
        for both in ([(0, 1), (0, 2)], [(0, 1, 2), (0, 1, 3)])
    )
    q, rules, rows = np.vstack([one, one, *two, *three]), np.resize(SIMPLER, 30), []
    for persons, noise in [(500, 0.1), (1000, 0.1), (1000, 0.2), (3000, 0.2)]:
        for number in range(int(os.environ.get("REPLICATIONS", 100))):
            data = iz.Diagnosis.simulate(
                q, (noise, 1 - noise), rule=rules, persons=persons, seed=number
            )
            found = iz.choose_rules(iz.fit(iz.Diagnosis(data, q), starts=1, draws=1, cores=1))
            for true, (_, row) in zip(rules[10:], found[10:].iterrows(), strict=True):
                others = row[SIMPLER].drop(true) <= 0.05
                rates = 100 * (row[true] <= 0.05), 100 * others.mean(), 100 * (row["rule"] == true)
                rows.append((persons, noise, true, number, *rates))
    measures = ["true rejected", "false rejected", "true chosen"]
    table = pd.DataFrame(rows, columns=["persons", "noise", "rule", "replication", *measures])
    print(table.pivot_table(measures[0], ["persons", "noise"], "rule", sort=False).round(1))
    means = table.groupby(["persons", "noise", "replication"])[measures].mean()
    print(means.groupby(["persons", "noise"]).agg(["mean", "sem"]).round(1))


if __name__ == "__main__":
    run_named(beside_cdm, wald)
