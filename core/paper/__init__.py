"""The method of Xianghe Zhu's "Anomaly detection in autoregressive networks", in the order of its sections.

| Section | Subject                                                    | Module               |
|---------|------------------------------------------------------------|----------------------|
| 2.1     | The formation (Y) and dissolution (Z) sequences            | ../graph/transition  |
| 2.2     | Their unfolded adjacency spectral embedding (UASE)         | embedding            |
| 2.2     | Its dimension                                              | dimension            |
| 3.1     | How far a vertex has moved                                 | displacement         |
| 3.2     | How long the network remembers an anomaly                  | memory               |
| 3.3     | How far the network has moved                              | displacement         |
| 4.1     | Finding communities                                        | communities          |
| 4.2     | Shifts, splits, merges and reassignments                   | community_tests      |
| 5       | Empirical p-values (Algorithm 2)                           | p_values             |
| 5, S.4  | Whether the baseline is stationary (Algorithm 1)           | stationarity         |
| 5       | The whole workflow, on a chosen baseline and targets       | analysis             |
| 6, S.5  | The simulated models                                       | ../simulation/latent |

A *layer* is one Y(t) or Z(t), and `right` is the right embedding R(t).
"""
