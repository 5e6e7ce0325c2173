# What does each step of yield cost? The clutch with priced tolerances, sampled over three of them.
# The prices are made up for this example.
name: priced clutch
unit: mm
trials: 1e5

dimensions:
  hub: {size: 27.6 ±t_hub, cost: {A: 0.06, B: 1}}
  roller: {size: 11.43 ±t_roller, cost: {A: 0.01, B: 0.4}}
  ring: {size: 50.76 ±t_ring, cost: {A: 0.09, B: 2}}

outputs:
  angle:
    formula: degrees(acos((hub + roller) / (ring - roller)))
    lower: 6.5
    upper: 7.6
    unit: deg

sample:
  method: sobol
  count: 256
  ranges:
    t_hub: {from: 0.01, to: 0.1, scale: log}
    t_roller: {from: 0.002, to: 0.02, scale: log}
    t_ring: {from: 0.01, to: 0.1, scale: log}
