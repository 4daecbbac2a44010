# fitseal keeps this file. Back it up with the keys.
version: 1
counters:
  - { key: "os", product: "panel", highest: 7, fingerprint: "3cac270660e320c283e980a48072bc8c21f33aacd3d73ac313cf31598a1bce3a" }
  - { key: "os", product: "sensor", highest: 7, fingerprint: "3cac270660e320c283e980a48072bc8c21f33aacd3d73ac313cf31598a1bce3a" }
