"""The 2PL by py-irt, in an environment of its own: an .npz file, and the name of its priors."""

import json
import sys
import time

import numpy as np
import torch
from py_irt.config import IrtConfig
from py_irt.dataset import Dataset
from py_irt.training import IrtModelTrainer

torch.set_num_threads(1)
torch.manual_seed(0)
cells = np.load(sys.argv[1])
persons, items = ({k: str(k) for k in range(cells[n].max() + 1)} for n in ("person", "item"))
data = Dataset.model_construct(
    ix_to_item_id=items,
    ix_to_subject_id=persons,
    observation_subjects=cells["person"].tolist(),
    observation_items=cells["item"].tolist(),
    observations=cells["response"].astype(float).tolist(),
    training_example=[True] * len(cells["item"]),
)
started, config = time.process_time(), IrtConfig(model_type="2pl", priors=sys.argv[2])
trainer = IrtModelTrainer(data_path=None, config=config, dataset=data, verbose=False)
trainer.train()
seconds, found = time.process_time() - started, trainer.best_params
intercept = (-np.array(found["disc"]) * found["diff"]).tolist()
values = {"slope": found["disc"], "intercept": intercept, "ability": found["ability"]}
print("RESULT", json.dumps(values | {"seconds": seconds}))
