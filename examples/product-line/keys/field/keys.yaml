# This key is public: it derives from the seed beside it, so anyone can sign with it.
version: 1
keys:
  os:
    role: signs kernels for the field
    stage: development
    seed: 1bd263a41791a18f381edb1396b1efb3aa0f9e84a900ee894ecf14ee049c931c
