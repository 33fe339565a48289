format: 1
title: Two solvents
datasets:
  water: {file: format1.csv, prepare: [select: {time: [-1.5, 100]}]}
  D₂O: {file: format1.D_O.nc, weights: [{factor: 0.5, time: [-1, 0.2]}]}
model:
  irf:
    type: gaussian
    sigma: sigma
    center: t0
  terms:
    - {type: sequential, rates: [k1, k2]}
parameters:
  k1: 0.5218135644714099
  k2:
    value: 0.04
    per: dataset
    copies: {water: 0.049628373128534096, D₂O: 0.030156521323002627}
  t0: 0.00029832046902676754
  sigma: {value: 0.1, fixed: true}
  tau: {expression: 1 / k1}
