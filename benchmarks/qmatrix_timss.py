"""The expert's and three learned Q-matrices on TIMSS 2003, as in Li (2022, section 2.5).

ITEMZOO_REFERENCE_DIR=... python benchmarks/qmatrix_timss.py
"""

from peers import reference_data

import itemzoo as iz

if __name__ == "__main__":
    folder = reference_data()
    data, expert = iz.read_responses(folder / "timss03.csv"), folder / "timss03_q.csv"
    matrices = {
        "the expert's": expert,
        "by the RBM, from the expert's": iz.learn_q(data, 13, "rbm", start=expert, seed=1).q,
        "learned, 13 attributes": iz.learn_q(data, 13, seed=1).q,
        "learned, number chosen": iz.learn_q(data, seed=1).q,
    }
    for name, q in matrices.items():
        model = iz.Diagnosis(data, q, "acdm", profiles="loglinear")
        attrs = iz.fit(model, seed=1).estimate.attrs
        found = {key: round(float(value), 1) for key, value in attrs.items()}
        print(f"{name}: {model.q.shape[1]} attributes, {found}", flush=True)
