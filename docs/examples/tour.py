"""A tour of the three headline analyses: prints their summaries and saves a plot of each."""

import pdqc

# Real data: the Nile's flow dropped from 1899.
drop = pdqc.datasets.nile().qc.intervention("flow", at=1899)

# Simulated by Alt (1977): in control, with a correlation of 0.47 between neighbours.
process = pdqc.Autocorrelation([0.47], variance=13.41)
subgroups = pdqc.datasets.correlated_subgroups()
means = subgroups.qc.correlated_mean_chart("value", subgroup="sample", mean=30, process=process)

# Real data: a nitric acid plant, whose first days and last are known to be unusual.
plant = pdqc.datasets.stack_loss()
together = plant.qc.t2_chart(["air_flow", "water_temp", "stack_loss"], baseline=slice(5, 20))

for name, result in {"intervention": drop, "correlated-mean": means, "t2": together}.items():
    print(result.summary(), end="\n\n")
    result.plot().figure.savefig(f"tour-{name}.png", dpi=120)
    print(f"Saved tour-{name}.png\n")
